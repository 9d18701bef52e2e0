using System.Collections.Concurrent;
using System.Net;
using System.Net.Sockets;
using System.Text;

namespace AsyncDb.Tests.Support;

/// <summary>A loopback relay in front of a test's own server, which can fail as networks do.</summary>
internal sealed class TcpProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentDictionary<Link, bool> _links = new();
    private readonly int _serverPort;
    private volatile TaskCompletionSource _blackHole;
    private volatile bool _ignoresNewConnections;
    private Trap _trap;
    private byte[] _textToSpoil;
    private int _connectionCount;
    private int _roundTrips;

    public TcpProxy(PostgresServer server)
        : this(server.Port)
    {
    }

    public TcpProxy(int serverPort)
    {
        _serverPort = serverPort;
        _listener.Start();
        Port = ((IPEndPoint)_listener.LocalEndpoint).Port;
        _ = Task.Run(AcceptAsync);
    }

    public int Port { get; }

    /// <summary>Connections accepted so far. PostgreSQL's cancel requests are connections too.</summary>
    public int ConnectionCount => Volatile.Read(ref _connectionCount);

    /// <summary>How often a client has sent something after it had been sent an answer.</summary>
    public int RoundTrips => Volatile.Read(ref _roundTrips);

    public int OpenConnections => _links.Count;

    /// <summary>
    /// The next request that holds <paramref name="text"/> reaches the server, but its connection gets no more replies.
    /// The task ends when the first of them has been dropped.
    /// </summary>
    public Task DropRepliesAfter(string text)
    {
        var trap = new Trap(Encoding.UTF8.GetBytes(text), new(TaskCreationOptions.RunContinuationsAsynchronously));
        Volatile.Write(ref _trap, trap);
        return trap.Dropped.Task;
    }

    /// <summary>Changes the first letter of <paramref name="text"/> in the next request that holds it, so that the server refuses it.</summary>
    public void Spoil(string text) => Volatile.Write(ref _textToSpoil, Encoding.UTF8.GetBytes(text));

    /// <summary>Nothing passes until <see cref="Resume"/>, not even a close, on old connections or new ones.</summary>
    public void BlackHole() => _blackHole ??= new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Further connections are accepted and get no answer. Those that are open go on.</summary>
    public void IgnoreNewConnections() => _ignoresNewConnections = true;

    /// <summary>Delivers what was held back, as TCP does after an outage.</summary>
    public void Resume() => Interlocked.Exchange(ref _blackHole, null)?.SetResult();

    /// <summary>Closes both ends of every connection. New ones are still accepted.</summary>
    public void CutConnections()
    {
        foreach (var link in _links.Keys)
        {
            Close(link);
        }
    }

    public void Dispose()
    {
        _listener.Dispose();
        CutConnections();
        Resume();
    }

    private static bool IsClosed(Exception error) => error is SocketException or InvalidOperationException;

    private async Task AcceptAsync()
    {
        try
        {
            while (true)
            {
                var link = new Link(await _listener.AcceptSocketAsync());
                _links[link] = true;
                Interlocked.Increment(ref _connectionCount);
                _ = _ignoresNewConnections ? null : RelayAsync(link);
            }
        }
        catch (Exception error) when (IsClosed(error))
        {
        }
    }

    private async Task RelayAsync(Link link)
    {
        try
        {
            link.Client.NoDelay = true;
            await link.Server.ConnectAsync(IPAddress.Loopback, _serverPort);
            await Task.WhenAny(
                CopyAsync(link.Client, link.Server, bytes => InspectRequest(link, bytes)),
                CopyAsync(link.Server, link.Client, _ => InspectReply(link)));
        }
        catch (Exception error) when (IsClosed(error))
        {
        }

        await WhenTrafficFlows();
        Close(link);
    }

    private async Task CopyAsync(Socket from, Socket to, Func<Memory<byte>, bool> mayPass)
    {
        var buffer = new byte[64 * 1024];
        try
        {
            while (await from.ReceiveAsync(buffer.AsMemory()) is > 0 and var count)
            {
                await WhenTrafficFlows();
                if (mayPass(buffer.AsMemory(0, count)))
                {
                    await to.SendAsync(buffer.AsMemory(0, count));
                }
            }
        }
        catch (Exception error) when (IsClosed(error))
        {
        }
    }

    private bool InspectRequest(Link link, Memory<byte> bytes)
    {
        if (Volatile.Read(ref _textToSpoil) is { } text && bytes.Span.IndexOf(text) is >= 0 and var start)
        {
            _textToSpoil = null;
            bytes.Span[start] = (byte)'x';
        }

        if (Interlocked.Exchange(ref link.WasAnswered, false))
        {
            Interlocked.Increment(ref _roundTrips);
        }

        if (Volatile.Read(ref _trap) is { } trap)
        {
            // The text may be split between two reads.
            byte[] recent = [.. link.Tail, .. bytes.Span];
            var found = recent.AsSpan().IndexOf(trap.Text) >= 0;
            link.Tail = found ? [] : recent[Math.Max(0, recent.Length - trap.Text.Length)..];
            if (found && Interlocked.CompareExchange(ref _trap, null, trap) == trap)
            {
                link.Sprung = trap;
            }
        }

        return true;
    }

    private static bool InspectReply(Link link)
    {
        Volatile.Write(ref link.WasAnswered, true);
        var trap = link.Sprung;
        trap?.Dropped.TrySetResult();
        return trap is null;
    }

    private Task WhenTrafficFlows() => _blackHole?.Task ?? Task.CompletedTask;

    private void Close(Link link)
    {
        link.Client.Dispose();
        link.Server.Dispose();
        _links.TryRemove(link, out _);
    }

    private sealed record Trap(byte[] Text, TaskCompletionSource Dropped);

    private sealed class Link(Socket client)
    {
        public volatile Trap Sprung;
        public bool WasAnswered;

        public Socket Client => client;

        public Socket Server { get; } = new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };

        public byte[] Tail { get; set; } = [];
    }
}

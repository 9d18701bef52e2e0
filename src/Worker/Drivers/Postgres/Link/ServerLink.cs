using System.Buffers.Binary;
using System.Diagnostics;
using System.Net.Sockets;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Sends and receives messages on an open connection, and deals with those that the server sends unasked.</summary>
internal sealed class ServerLink(NpgsqlInternals npgsql)
{
    /// <summary>What a socket takes on every system without waiting for its peer.</summary>
    public const int UnblockedBytes = 8 << 10;

    private const int HeaderBytes = 1 + sizeof(int);
    private const int BufferBytes = 64 << 10;
    private const int RetainedBytes = 4 << 20;
    private static readonly TimeSpan JustNow = TimeSpan.FromMicroseconds(50);
    private const int MaxTriesToFail = 3;

    // How many of the process's links wait for their server.
    private static int _waiting;

    private readonly Stream _stream = npgsql.Stream;
    private readonly Socket _socket = npgsql.Socket;
    private byte[] _input = new byte[BufferBytes];
    private int _bodyStart;
    private int _position;
    private int _filled;
    private long _lastReceived;
    private bool _isDrained;
    private ServerMessage? _peeked;
    private Task? _sending;
    private AdaptivePoller? _poller;

    public MessageWriter Output { get; } = new();

    /// <summary>The message read last. It is valid until the next read.</summary>
    public MessageBody Body => new(_input.AsSpan(_bodyStart, _position - _bodyStart));

    /// <summary>'I' outside a transaction, 'T' inside one, 'E' inside one that has failed.</summary>
    public byte Status { get; set; } = (byte)'I';

    /// <summary>The begin of a transaction that counts as open, and that the server has not heard of. Nothing may be sent ahead of it.</summary>
    public string? PendingBegin { get; private set; }

    /// <summary>The server was told to speak another encoding than UTF-8.</summary>
    public bool HasForeignEncoding { get; private set; }

    public Action<ServerError>? OnNotice { get; set; }

    /// <summary>Takes channel, payload and sender, in place of the connection's own listeners.</summary>
    public Action<string, string, int>? OnNotification { get; set; }

    /// <summary>Whether bytes have been received and not read.</summary>
    public bool HasBuffered => _position < _filled;

    public bool HasInput => HasBuffered || Poll(0);

    /// <summary>False if there is anything unusual, which a request's run alone can report.</summary>
    public bool IsQuiet
    {
        get
        {
            try
            {
                return !HasInput && !HasForeignEncoding;
            }
            catch (LinkLostException)
            {
                return false;
            }
        }
    }

    public void DeferBegin(string sql) => (PendingBegin, Status) = (sql, (byte)'T');

    /// <summary>Ends a transaction that the server has not heard of; false if there is none.</summary>
    public bool TryDropBegin()
    {
        if (PendingBegin is null)
        {
            return false;
        }

        (PendingBegin, Status) = (null, (byte)'I');
        return true;
    }

    /// <summary>The begin is in <see cref="Output"/>. Call <see cref="KeepTransaction"/> after the answer.</summary>
    public void NoteBeginWritten() => PendingBegin = null;

    /// <summary>Sends a pending begin by itself.</summary>
    public ServerError? SendBegin()
    {
        if (PendingBegin is not { } sql)
        {
            return null;
        }

        PendingBegin = null;
        var error = Query(sql);
        KeepTransaction();
        return error;
    }

    /// <summary>Where a cancel has hit a deferred begin, leaves a failed transaction, as it would have a moment later.</summary>
    public void KeepTransaction()
    {
        for (var tries = 0; Status == 'I'; tries++)
        {
            _ = tries < MaxTriesToFail
                ? Query("begin; select 'AsyncDb: a begin was stopped'::integer")
                : throw new LinkLostException("the server does not begin a transaction");
        }
    }

    /// <summary>Sends <see cref="Output"/>, which the server must be able to read to its end without answering at length.</summary>
    public void Send()
    {
        Write(PendingBegin is null ? Output.Written : throw new LinkLostException("a statement was about to run ahead of its transaction's begin"));
        Output.Clear();
    }

    /// <summary>
    /// Sends <see cref="Output"/> while the caller reads: a server that cannot get rid of its answers stops reading.
    /// Leave the output alone until <see cref="FinishSending"/> says so.
    /// </summary>
    public void StartSending()
    {
        if (Output.Length <= UnblockedBytes)
        {
            Send();
        }
        else
        {
            _sending = Task.Run(Send);
        }
    }

    public bool FinishSending(int milliseconds = Timeout.Infinite)
    {
        if (_sending is { } sending)
        {
            if (Task.WaitAny([sending], milliseconds) < 0)
            {
                return false;
            }

            _sending = null;
            sending.GetAwaiter().GetResult();
        }

        return true;
    }

    /// <summary>Waits for the next message that answers something.</summary>
    public ServerMessage Read()
    {
        var message = _peeked.GetValueOrDefault();
        while (_peeked is null && !ReadAny(out message))
        {
        }

        _peeked = null;
        return message;
    }

    /// <summary>Like <see cref="Read"/>, whose next call gives the same message again.</summary>
    public ServerMessage Peek() => _peeked ??= Read();

    /// <summary>Reads one message; false if it was one that the server sends unasked.</summary>
    public bool ReadAny(out ServerMessage message)
    {
        Receive(HeaderBytes);
        message = (ServerMessage)_input[_position];
        var length = 1 + BinaryPrimitives.ReadInt32BigEndian(_input.AsSpan(_position + 1));
        Receive(length >= HeaderBytes ? length : throw new LinkLostException("the server sent a message of an impossible length"));
        _bodyStart = _position + HeaderBytes;
        _position += length;
        switch (message)
        {
            case ServerMessage.ReadyForQuery:
                Status = _input[_bodyStart];
                return true;
            case ServerMessage.Error when new ServerError(Body) is { IsFatal: true } fatal:
                throw new LinkLostException(fatal.Message, fatal.SqlState);
            case ServerMessage.Notice or ServerMessage.Notification or ServerMessage.ParameterStatus:
                HandleUnasked(message, Body);
                return false;
            default:
                return true;
        }
    }

    /// <summary>Reads up to ReadyForQuery, and returns the first error on the way.</summary>
    public ServerError? ReadToReady(List<string?[]>? textRows = null)
    {
        ServerError? error = null;
        for (var message = Read(); message != ServerMessage.ReadyForQuery; message = Read())
        {
            if (message == ServerMessage.Error)
            {
                error ??= new ServerError(Body);
            }
            else if (message == ServerMessage.DataRow)
            {
                textRows?.Add(ReadTextRow(Body));
            }
        }

        return error;
    }

    /// <summary>Runs SQL of the driver's own in one round trip.</summary>
    public ServerError? Query(string sql, List<string?[]>? rows = null)
    {
        if (SendBegin() is { } error)
        {
            return error;
        }

        Output.Query(sql);
        Send();
        return ReadToReady(rows);
    }

    /// <summary>Between statements: reads what has arrived, and so notices a closed connection before anything is sent on it.</summary>
    public void ReadUnasked()
    {
        // Right after an answer, a look would prove no more than that answer has.
        var isFresh = Stopwatch.GetElapsedTime(_lastReceived) < JustNow;
        _isDrained = false;
        while (HasBuffered || (!isFresh && Poll(0)))
        {
            if (ReadAny(out var message))
            {
                throw new LinkLostException(
                    message == ServerMessage.Error ? new ServerError(Body).Message : "the server sent an answer that nothing had asked for");
            }
        }

        _isDrained = true;
    }

    /// <summary>Ends the connection, and any wait on it. For any thread.</summary>
    public void Cut()
    {
        try
        {
            _socket.Shutdown(SocketShutdown.Both);
        }
        catch (Exception failure) when (failure is SocketException or ObjectDisposedException)
        {
            // It has ended already.
        }
    }

    /// <summary>Continues from bytes that Npgsql had received.</summary>
    public void Adopt(ReadOnlySpan<byte> unread)
    {
        MakeRoom(_filled - _position + unread.Length);
        unread.CopyTo(_input.AsSpan(_filled));
        _filled += unread.Length;
    }

    private bool Poll(int microseconds)
    {
        try
        {
            return _socket.Poll(microseconds, SelectMode.SelectRead);
        }
        catch (Exception failure) when (failure is SocketException or ObjectDisposedException)
        {
            throw Lost(failure);
        }
    }

    private static string?[] ReadTextRow(MessageBody body)
    {
        var row = new string?[body.UInt16()];
        for (var i = 0; i < row.Length; i++)
        {
            row[i] = body.TryValue(out var cell) ? System.Text.Encoding.UTF8.GetString(cell) : null;
        }

        return row;
    }

    private static LinkLostException Lost(Exception failure) => new(failure.GetBaseException().Message);

    private void HandleUnasked(ServerMessage message, MessageBody body)
    {
        if (message == ServerMessage.Notice)
        {
            OnNotice?.Invoke(new ServerError(body));
        }
        else if (message == ServerMessage.Notification)
        {
            var sender = body.Int32();
            (OnNotification ?? npgsql.RaiseNotification)(body.String(), body.String(), sender);
        }
        else
        {
            var name = body.CString();
            var value = body.CString();
            HasForeignEncoding = name.SequenceEqual("client_encoding"u8) ? !value.SequenceEqual("UTF8"u8) : HasForeignEncoding;
            npgsql.SetParameter(name, value);
        }
    }

    private void Write(ReadOnlyMemory<byte> bytes)
    {
        try
        {
            _stream.Write(bytes.Span);
        }
        catch (Exception failure) when (failure is IOException or ObjectDisposedException)
        {
            throw Lost(failure);
        }
    }

    private void Receive(int count)
    {
        while (_filled - _position < count)
        {
            MakeRoom(count);
            var received = ReadStream();
            _lastReceived = Stopwatch.GetTimestamp();
            _filled += received > 0 ? received : throw new LinkLostException("the server closed it");
        }
    }

    private int ReadStream()
    {
        // A read that has to wait is woken by way of the runtime's socket thread; a poll is woken directly.
        // An encrypted stream may hold bytes that the socket no longer shows, but not those of a new request's answer.
        if (_isDrained || _stream is NetworkStream)
        {
            _isDrained = false;
            _poller ??= new AdaptivePoller(() => Poll(0));
            try
            {
                // Watching would keep a core from the other sessions and their servers.
                _ = (Interlocked.Increment(ref _waiting) == 1 && _poller.Poll()) || Poll(Timeout.Infinite);
            }
            finally
            {
                Interlocked.Decrement(ref _waiting);
            }
        }

        try
        {
            return _stream.Read(_input, _filled, _input.Length - _filled);
        }
        catch (Exception failure) when (failure is IOException or ObjectDisposedException)
        {
            throw Lost(failure);
        }
    }

    private void MakeRoom(int count)
    {
        if (_position == 0 && count <= _input.Length)
        {
            return;
        }

        var resize = count > _input.Length || (_input.Length > RetainedBytes && Math.Max(count, _filled - _position) <= BufferBytes);
        var target = resize ? GC.AllocateUninitializedArray<byte>(Math.Max(count, BufferBytes)) : _input;
        _input.AsSpan(_position, _filled - _position).CopyTo(target);
        (_input, _filled, _position, _bodyStart) = (target, _filled - _position, 0, 0);
    }
}

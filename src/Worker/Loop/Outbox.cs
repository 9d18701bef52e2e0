using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Worker.Loop;

/// <summary>The levels of Microsoft.Extensions.Logging that the worker uses.</summary>
internal enum WorkerLogLevel
{
    Debug = 1,
    Information = 2,
    Warning = 3,
}

/// <summary>
/// Gathers frames, so that many replies share one write. For any thread.
/// <para>
/// The rule that lets the client tell what a dead worker did: before a step that can make an effect last, call
/// <see cref="Flush"/>, or <see cref="FlushWithHorizon"/> if the step is for more than the oldest unanswered request.
/// </para>
/// </summary>
internal sealed class Outbox(PipeEnd pipe)
{
    private const int FlushAtBytes = 16 << 10;
    private static readonly TimeSpan SealWait = TimeSpan.FromMilliseconds(200);

    private long _flushes;
    private long _flushesWhenSeen = -1;

    /// <summary>Guards <see cref="Frames"/>, and is held while writing.</summary>
    public Lock Gate { get; } = new();

    public FrameBuffer Frames { get; } = new();

    /// <summary>Called when the client has closed its end. It does not return.</summary>
    public Action? Broken { get; set; }

    public void Greet()
    {
        lock (Gate)
        {
            Wire.WriteHello(Frames, FrameType.WorkerHello);
            Flush();
        }
    }

    /// <summary>Sends, at once, a frame that has only a request's id.</summary>
    public void Send(FrameType type, long id)
    {
        lock (Gate)
        {
            Frames.EndFrame(Frames.BeginFrame(type, id));
            Flush();
        }
    }

    /// <summary>Sends what is gathered, and word that requests up to <paramref name="lastId"/> may now take effect.</summary>
    public void FlushWithHorizon(long lastId) => Send(FrameType.Horizon, lastId);

    /// <summary>Passes a line to the app's log. It may hold no password and no argument's value.</summary>
    public void Log(WorkerLogLevel level, string message)
    {
        lock (Gate)
        {
            var frame = Frames.BeginFrame(FrameType.Log, (int)level);
            Frames.WriteString(ErrorCodec.Shorten(message));
            EndFrame(frame, default);
        }
    }

    public void SendEvent(long id, ReadOnlySpan<object?> values, int maxBytes)
    {
        var encoded = new FrameBuffer();
        ValueWriter.WriteList(encoded, values);
        if (encoded.Length > maxBytes)
        {
            throw RequestException.Limit($"An event of {encoded.Length} bytes is larger than DbOptions.MaxMessageBytes.");
        }

        lock (Gate)
        {
            // Sent at once: the function may crash the process next.
            EndFrame(Frames.BeginFrame(FrameType.Event, id), encoded.Written);
            Flush();
        }
    }

    /// <summary>Tells the client of an error that ends the worker and belongs to no request. Needs <see cref="Gate"/>.</summary>
    public void SendFatal(ErrorInfo cause)
    {
        var frame = Frames.BeginFrame(FrameType.Error, 0);
        Frames.WriteInt64((int)SessionStatus.None);
        ErrorCodec.Write(Frames, cause);
        EndFrame(frame, default);
        Flush();
    }

    /// <summary>Ends a frame begun on <see cref="Frames"/> with the bytes of <paramref name="rest"/>. Needs <see cref="Gate"/>.</summary>
    public void EndFrame(int frame, ReadOnlySpan<byte> rest)
    {
        Frames.EndFrame(frame, rest.Length);
        Append(rest);
    }

    /// <summary>Needs <see cref="Gate"/>.</summary>
    public void Append(ReadOnlySpan<byte> bytes)
    {
        if (bytes.Length > 4 * FlushAtBytes)
        {
            Flush();
            Write(bytes);
            return;
        }

        Frames.WriteRaw(bytes);
        if (Frames.Length >= FlushAtBytes)
        {
            Flush();
        }
    }

    public void Flush()
    {
        lock (Gate)
        {
            if (Frames.Length > 0)
            {
                Write(Frames.Written);
                Frames.Clear();
                _flushes++;
            }
        }
    }

    /// <summary>Sends frames that were here at the last tick too, so that a slow request does not hold back finished ones.</summary>
    public void FlushIfStale()
    {
        if (Frames.Length > 0)
        {
            lock (Gate)
            {
                if (_flushesWhenSeen == _flushes)
                {
                    Flush();
                }

                _flushesWhenSeen = Frames.Length > 0 ? _flushes : -1;
            }
        }
    }

    /// <summary>Takes the lock for good, so that the executor cannot get past its next flush to another effect.</summary>
    public bool Seal() => Gate.TryEnter(SealWait);

    private void Write(ReadOnlySpan<byte> bytes)
    {
        if (pipe.Write(bytes) < bytes.Length)
        {
            Broken?.Invoke();
        }
    }
}

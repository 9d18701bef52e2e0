using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Worker.Requests;

/// <summary>The levels of Microsoft.Extensions.Logging that the worker uses.</summary>
internal enum WorkerLogLevel
{
    Debug = 1,
    Information = 2,
    Warning = 3,
}

/// <summary>
/// One session's frames to the client. They are gathered, so that many share one write. For any thread.
/// <para>
/// The rule that lets the client tell what a dead worker did: before a step that can make an effect last, call
/// <see cref="Flush"/>, or <see cref="FlushWithHorizon"/> if the step is for more than the oldest unanswered request.
/// </para>
/// </summary>
internal sealed class Outbox(IReplySink sink, int session)
{
    private volatile bool _isMuted;

    /// <summary>Adds a frame that goes with the next flush.</summary>
    public void Post(FrameType type, long number, ReadOnlySpan<byte> fields = default, ReadOnlySpan<byte> rest = default)
    {
        if (!_isMuted)
        {
            sink.Post(type, number, session, fields, rest);
        }
    }

    /// <summary>Adds a frame of a reply. A large <paramref name="rest"/> goes ahead in parts, between which other sessions' frames pass.</summary>
    public void PostReply(FrameType type, long id, ReadOnlySpan<byte> fields, ReadOnlySpan<byte> rest)
    {
        if (Parts.AreNeededFor(rest.Length))
        {
            for (var length = rest.Length; !rest.IsEmpty; rest = rest[Math.Min(rest.Length, Parts.Size)..])
            {
                Post(FrameType.Part, length, rest: rest[..Math.Min(rest.Length, Parts.Size)]);
            }
        }

        Post(type, id, fields, rest);
    }

    public void Flush() => sink.Flush();

    /// <summary>Sends a frame at once.</summary>
    public void Send(FrameType type, long number, ReadOnlySpan<byte> fields = default)
    {
        Post(type, number, fields);
        Flush();
    }

    /// <summary>Sends what is gathered, and word that requests up to <paramref name="lastId"/> may now take effect.</summary>
    public void FlushWithHorizon(long lastId) => Send(FrameType.Horizon, lastId);

    /// <summary>Passes a line to the app's log. It may hold no password and no argument's value.</summary>
    public void Log(WorkerLogLevel level, string message)
    {
        var fields = new FrameBuffer();
        fields.WriteString(ErrorCodec.Shorten(message));
        Post(FrameType.Log, (int)level, fields.Written);
    }

    /// <summary>Sends it at once, since the function may crash the process next.</summary>
    public void SendEvent(long id, ReadOnlySpan<object?> values, int maxBytes)
    {
        var fields = new FrameBuffer();
        ValueWriter.WriteList(fields, values);
        if (fields.Length > maxBytes)
        {
            throw RequestException.Limit($"An event of {fields.Length} bytes is larger than DbOptions.MaxMessageBytes.");
        }

        Send(FrameType.Event, id, fields.Written);
    }

    public void SendNotification(string channel, string payload, int sender)
    {
        var fields = new FrameBuffer();
        fields.WriteString(channel);
        fields.WriteString(payload);
        Send(FrameType.Notification, sender, fields.Written);
    }

    /// <summary>Tells the client of an error that ends the session and belongs to no request.</summary>
    public void SendFatal(ErrorInfo cause)
    {
        var fields = new FrameBuffer();
        fields.WriteInt64((int)SessionStatus.None);
        ErrorCodec.Write(fields, cause);
        Send(FrameType.Error, 0, fields.Written);
    }

    /// <summary>Drops all later frames, so that the session falls silent as a killed worker does.</summary>
    public void Mute() => _isMuted = true;
}

using System.Collections.Concurrent;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// A thread that does all the reading for a session that listens, and passes notifications on as they come. No request runs
/// meanwhile, so the session and the ticker rest. The session may still write commands, and gets their answers from here.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "It lasts as long as the process.")]
internal sealed class NotificationReader
{
    private readonly ServerLink _link;
    private readonly Outbox _outbox;
    private readonly BlockingCollection<ServerError?> _answers = [];
    private volatile LinkLostException? _loss;
    private volatile bool _isStopping;

    public NotificationReader(ServerLink link, Outbox outbox)
    {
        (_link, _outbox) = (link, outbox);
        link.OnNotification = outbox.SendNotification;
        new Thread(Read) { IsBackground = true, Name = "AsyncDb notifications" }.UnsafeStart();
    }

    public ServerError? Query(string sql)
    {
        if (_loss is null)
        {
            _link.Output.Query(sql);
            _link.Send();
        }

        return _answers.TryTake(out var error, Timeout.Infinite) ? error : throw _loss!;
    }

    /// <summary>Gives the reading back to the session. Only an answer can wake the thread without harm to the connection.</summary>
    public void Stop()
    {
        _isStopping = true;
        _ = Query("");
        _link.OnNotification = null;
    }

    private void Read()
    {
        try
        {
            for (var isLast = false; !isLast;)
            {
                var error = _link.ReadToReady();

                // Before the session has this answer, or the flag could be meant for the next one.
                isLast = _isStopping;
                _answers.Add(error);
            }
        }
        catch (LinkLostException loss)
        {
            _loss = loss;
            if (!_isStopping)
            {
                _outbox.SendFatal(PostgresErrors.Lost(loss, false) with { Message = $"The connection that listens for notifications was lost: {loss.Message.TrimEnd('.')}." });
            }

            _answers.CompleteAdding();
        }
    }
}

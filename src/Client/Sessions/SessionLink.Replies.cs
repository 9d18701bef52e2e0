using System.Diagnostics;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using MessagePack;

namespace AsyncDb.Sessions;

// What the worker's frames do to the queue. All of it is for the pipe reader.
internal sealed partial class SessionLink : IWorkerChannel
{
    private readonly ReplyReceiver _receiver;
    private readonly long _openedAt = Stopwatch.GetTimestamp();

    /// <summary>The request whose reply is owed.</summary>
    public Request? Front => _queue.Sent.First;

    public void NoteActivity() => _watchdog.NoteActivity();

    void IWorkerChannel.OnFrame(FrameType type, long number, ref MessagePackReader reader)
    {
        switch (type)
        {
            case FrameType.Ended:
                OnEnded();
                break;
            case FrameType.CutOff:
                FailAll(workerCause: null, isExact: true);
                break;
            case FrameType.Taken:
                OnTaken(number);
                break;
            case FrameType.Dropped or FrameType.CancelDeferred when !_hasFailedAll:
                OnCancelHeard(type, number);
                break;
            case var _ when !_hasFailedAll:
                _receiver.OnFrame(type, number, ref reader);
                break;
        }
    }

    /// <summary>Takes a request that the worker has answered out of the queue, and finishes it.</summary>
    public void Answered(Request request, ErrorInfo? error, SessionStatus? status)
    {
        if (request == _connect)
        {
            Notifier.Log.WorkerStarted(ProcessId ?? 0, Name!.ToString());
            Notifier.Recorder.SessionConnected(_openedAt);
            Worker.NoteConnected();
        }

        lock (_gate)
        {
            if (!_queue.Sent.Contains(request))
            {
                return;
            }

            Status = status ?? Status;
            Worker.Sender.NoteHeardOf(request);
            _queue.Remove(request);
            _queue.SendableId = request == _connect ? long.MaxValue : _queue.SendableId;
            _isClosed |= request is CloseRequest && _cause is null;
            _queue.Advance();
            LookAtFront();
        }

        request.Finish(error, Status);
        if (request is CloseRequest && EndsWorker)
        {
            Worker.Close();
        }
    }

    private void OnTaken(long id)
    {
        var shared = Worker.Channels.Find(Wire.NoSession) as SharedQueueLink;
        if ((shared ?? throw new ProtocolException($"word of request {id}, which was not waiting")).Remove(id) is not { } request)
        {
            return;
        }

        // Before any other thread can finish it, so that the supervisor knows whose it was.
        request.Supervisor?.OnTaken(request, this);
        lock (_gate)
        {
            if (!_hasFailedAll)
            {
                request.Dispatch.Session = this;
                request.Holder = this;
                _queue.AddTaken(request);
                _watchdog.ExpectAnswer();
                LookAtFront();
                if (request.StopCause is not null)
                {
                    AppendCancel(request);
                }

                return;
            }
        }

        request.Finish(_refusal! with { Outcome = Outcome.Unknown });
    }

    private void OnCancelHeard(FrameType type, long id)
    {
        Request? request;
        lock (_gate)
        {
            request = _queue.FindSent(id);
            if (type == FrameType.CancelDeferred)
            {
                // Its answer may have come first.
                request?.Dispatch.CancelIsDeferred = true;
                return;
            }
        }

        var mayBeDropped = request is { StopCause: not null } or { Dispatch.WasTaken: true };
        Answered(mayBeDropped ? request! : throw ReplyReceiver.Unexpected(id), SharedQueueLink.ErrorOfDropped(request!), null);
    }
}

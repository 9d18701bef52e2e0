using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Timing;
using MessagePack;

namespace AsyncDb.Sessions;

/// <summary>The requests that wait in a worker for whichever session is free. Each moves to a session's link when the worker says who took it.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Design", "CA1001", Justification = "The alarm is disposed when the worker has ended.")]
internal sealed class SharedQueueLink : IRequestSink, IRequestHolder, IWorkerChannel
{
    private static readonly TimeSpan LongestSilence = TimeSpan.FromSeconds(2);

    private readonly WorkerLink _worker;

    // _gate guards the fields below. Requests are never finished under it.
    private readonly Lock _gate = new();
    private readonly RequestQueue _queue;
    private readonly Queue<(Request Request, Dispatch Trip, TimeSpan Due)> _recalls = new();
    private readonly Alarm _alarm;
    private ErrorInfo? _refusal;

    /// <summary>The worker must have a session that has connected.</summary>
    public SharedQueueLink(WorkerLink worker)
    {
        _worker = worker;
        _queue = new RequestQueue(worker, Wire.NoSession) { SendableId = long.MaxValue };
        _alarm = new Alarm(CheckRecalls, judgesWorker: true);
        worker.Channels.Add(this);
    }

    /// <summary>The error of a request that the worker has given back without running it. Its supervisor has to send it again.</summary>
    public static ErrorInfo HandedBack { get; } = new(ErrorKind.Closed, Outcome.NotRun, "The worker gave the request back.");

    int IWorkerChannel.Number => Wire.NoSession;

    int IWorkerChannel.Unanswered => _queue.Count;

    bool IWorkerChannel.HasFailed => false;

    public void Submit(Request request)
    {
        ErrorInfo? refusal;
        bool isFirst;
        lock (_gate)
        {
            request.Holder = this;
            refusal = request.StopCause is null ? _refusal : StopCause.BeforeStart;
            isFirst = _queue.Count == 0;
            if (refusal is null)
            {
                _queue.Add(request, session: null);
                _queue.Advance();
            }
        }

        if (refusal is not null)
        {
            request.Finish(refusal);
        }
        else if (isFirst || request.CallerBlocks)
        {
            _worker.Sender.Flush();
        }
        else
        {
            _worker.Sender.FlushSoon();
        }
    }

    /// <summary>Asks for a request back. If a session has taken it, it runs on, unless it was also told to stop.</summary>
    public void Withdraw(Request request)
    {
        bool wasUnsent;
        lock (_gate)
        {
            wasUnsent = _queue.Unsent.Contains(request);
            if (wasUnsent)
            {
                _queue.Remove(request);
            }
            else if (_queue.Sent.Contains(request))
            {
                _worker.Sender.AppendControl(FrameType.Cancel, request.Dispatch.Id, Wire.NoSession, (int)StopMode.None);
                var due = Clock.Now + LongestSilence;
                _recalls.Enqueue((request, request.Dispatch, due));
                _alarm.RingBy(due);
            }
        }

        if (wasUnsent)
        {
            request.Finish(ErrorOfDropped(request));
        }

        _worker.Sender.Flush();
    }

    /// <summary>For the pipe reader: takes out a request that has left the worker's queue. Null if the worker has ended.</summary>
    public Request? Remove(long id)
    {
        lock (_gate)
        {
            if (_queue.FindSent(id) is not { } request)
            {
                return _refusal is not null ? null : throw new ProtocolException($"word of request {id}, which was not waiting");
            }

            _worker.Sender.NoteHeardOf(request);
            _queue.Remove(request);
            _queue.Advance();
            return request;
        }
    }

    public static ErrorInfo ErrorOfDropped(Request request) => request.StopCause is null ? HandedBack : StopCause.BeforeStart;

    void IWorkerChannel.OnFrame(FrameType type, long number, ref MessagePackReader reader)
    {
        var request = type == FrameType.Dropped ? Remove(number) : throw new ProtocolException($"a frame of the type {(int)type} for no session");
        request?.Finish(ErrorOfDropped(request));
    }

    void IWorkerChannel.NoteActivity()
    {
        // Nothing runs here, so silence means nothing.
    }

    void IWorkerChannel.OnWorkerEnded(WorkerEnd end)
    {
        List<Request> requests;
        lock (_gate)
        {
            _refusal = end.Cause is null ? HandedBack : end.Cause with { Outcome = Outcome.NotRun };
            _alarm.Dispose();
            _recalls.Clear();
            requests = _queue.RemoveAll();
        }

        // A session says that it has taken a request before that can have an effect.
        var unknown = end.IsExact || end.Cause is null ? null : end.Cause with { Outcome = Outcome.Unknown };
        requests.ForEach(request => request.Finish(unknown is not null && _worker.Sender.HasHandedOver(request) ? unknown : _refusal));
    }

    /// <summary>A sound worker answers a recall at once, whatever its sessions are doing.</summary>
    private void CheckRecalls()
    {
        lock (_gate)
        {
            _alarm.Clear();
            while (_recalls.TryPeek(out var done) && (done.Request.Dispatch != done.Trip || !_queue.Sent.Contains(done.Request)))
            {
                _recalls.Dequeue();
            }

            if (!_recalls.TryPeek(out var oldest) || !_alarm.HasPassed(oldest.Due, Clock.Now))
            {
                return;
            }
        }

        _worker.GiveUp();
    }
}

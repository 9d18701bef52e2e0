using System.Diagnostics.CodeAnalysis;
using System.Runtime.ExceptionServices;
using AsyncDb.Protocol;
using AsyncDb.Results;

namespace AsyncDb.Requests;

/// <summary>A request whose rows one reader takes chunk by chunk. The worker runs only as far ahead as its credit.</summary>
internal sealed class StreamRequest(FrameType type, Statement statement, Notifier notifier, Caller site) : Request(type, statement, notifier, site)
{
    /// <summary>How much is buffered to let requests behind the stream through, so that a query from inside the loop works.</summary>
    public const int SpillBytes = 16 << 20;

    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);

    // _gate guards the fields below, and is taken after the link's.
    private readonly Lock _gate = new();
    private readonly Queue<RowChunk> _chunks = new();
    private TaskCompletionSource? _arrival;
    private bool _hasLeft;
    private long _received;
    private long _taken;
    private long _credit = Wire.StreamWindowBytes;

    /// <summary>Ends, without faulting, when the worker is done with the request. Chunks may still wait to be read.</summary>
    public Task Ended => _ended.Task;

    /// <summary>Valid once it has <see cref="Ended"/>.</summary>
    public Exception? Error { get; private set; }

    /// <summary>Of all statements so far.</summary>
    public long RowsAffected { get; private set; }

    /// <summary>For the reader to count up, which shows that it is alive.</summary>
    public long RowsRead { get; set; }

    public override long Progress => RowsRead;

    public override bool IsWaitingOnApp
    {
        get
        {
            lock (_gate)
            {
                return _received >= _credit && StopCause is null;
            }
        }
    }

    public override bool TryRestart()
    {
        lock (_gate)
        {
            _credit = Wire.StreamWindowBytes;
            return _received == 0 && base.TryRestart();
        }
    }

    public override void OnRows(RowChunk chunk)
    {
        TaskCompletionSource? arrival;
        lock (_gate)
        {
            if (!_hasLeft && _received > _credit + SpillBytes + Notifier.Options.MaxMessageBytes)
            {
                throw new ProtocolException("rows far beyond the stream's credit");
            }

            _received += Wire.StreamCost(chunk.ByteCount, chunk.RowCount);
            RowsAffected += chunk.RowsAffected;
            if (!_hasLeft)
            {
                _chunks.Enqueue(chunk);
            }

            (arrival, _arrival) = (_arrival, null);
        }

        arrival?.SetResult();
    }

    /// <summary>The credit to send now, if it has grown enough to be worth a frame.</summary>
    public long? RaiseCredit(bool othersWait)
    {
        lock (_gate)
        {
            var credit = _taken + (othersWait ? SpillBytes : Wire.StreamWindowBytes);
            return credit - _credit >= Wire.StreamWindowBytes / 4 ? _credit = credit : null;
        }
    }

    /// <summary>Takes the next chunk if there is one. Otherwise <paramref name="more"/> is what to wait for, or null at the end.</summary>
    public bool TryRead([NotNullWhen(true)] out RowChunk? chunk, out Task? more)
    {
        more = null;
        lock (_gate)
        {
            if (!_chunks.TryDequeue(out chunk))
            {
                more = Ended.IsCompleted ? null : (_arrival ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously)).Task;
                return false;
            }

            _taken += Wire.StreamCost(chunk.ByteCount, chunk.RowCount);
        }

        Dispatch.Session?.RaiseCredit(this);
        return true;
    }

    /// <summary>Gives the next chunk, or null after the last; or throws the request's error.</summary>
    public async ValueTask<RowChunk?> ReadAsync()
    {
        while (true)
        {
            if (TryRead(out var chunk, out var more))
            {
                return chunk;
            }

            if (more is null)
            {
                ThrowIfFailed();
                return null;
            }

            await more.ConfigureAwait(false);
        }
    }

    /// <summary>Wants no more rows. Wait for <see cref="Ended"/> to know that the query has stopped.</summary>
    public void Leave()
    {
        lock (_gate)
        {
            _hasLeft = true;
            _chunks.Clear();
        }

        Stop(StopCause.Left);
    }

    public void ThrowIfFailed()
    {
        if (Error is not null)
        {
            ExceptionDispatchInfo.Throw(Error);
        }
    }

    protected override void Complete(Exception? error)
    {
        TaskCompletionSource? arrival;
        lock (_gate)
        {
            Error = error is OperationCanceledException && StopCause == StopCause.Left ? null : error;
            _ended.SetResult();
            (arrival, _arrival) = (_arrival, null);
        }

        arrival?.SetResult();
        Report(error);
    }
}

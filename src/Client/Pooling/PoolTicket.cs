using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>Which workers may run a request. All but <see cref="Any"/> are for SQLite files.</summary>
internal enum Route : byte
{
    Any,

    /// <summary>Any worker, unless the writer's session holds something that the others cannot see.</summary>
    Read,

    /// <summary>A read that lasts as long as the app likes. Without a write-ahead log it would lock the writer out, so it takes the writer.</summary>
    LongRead,

    /// <summary>The writer, which may become another worker if it has no writes to do.</summary>
    Write,

    /// <summary>The worker that wrote last.</summary>
    LastWriter,
}

/// <summary>What a pool notes on a request, under its lock.</summary>
internal struct PoolTicket
{
    /// <summary>Its place among all of the pool's requests.</summary>
    public long Number;

    /// <summary>How long it had waited before <see cref="Requests.Ticket.Since"/>.</summary>
    public TimeSpan Waited;

    /// <summary>What it adds to its worker's backlog.</summary>
    public TimeSpan Cost;

    public TextTraits? Traits;

    public PendingWrite? Write;

    /// <summary>For a read-only scope or a lease: the write that its flow sent before it. It waits among the writes until that is over.</summary>
    public PendingWrite? After;

    public int Retries;

    public Route Route;

    /// <summary>It came back from a worker, or changed lanes, so its deadline is out of line with its neighbours'.</summary>
    public bool IsOutOfTurn;

    public bool IsOnWriter;

    /// <summary>An earlier try ended with an unknown outcome, so no later error may say that nothing happened.</summary>
    public bool MayHaveRun;
}

/// <summary>The last write that a flow has sent to a pool, which that flow's reads must not overtake.</summary>
internal sealed class PendingWrite(object owner, PendingWrite? earlier) : IFlowMark
{
    private volatile PendingWrite? _earlier = earlier;
    private volatile bool _hasEnded;

    /// <summary>It also stands for the flow's earlier writes, which outlast it if it is cancelled.</summary>
    public bool IsOver => _hasEnded && SkipEnded() is null;

    public static PendingWrite? Find(FlowMarks? marks, object pool)
    {
        for (; marks is not null; marks = marks.Rest)
        {
            if (marks.Mark is PendingWrite { IsOver: false } write && write.Owner == pool)
            {
                return write;
            }
        }

        return null;
    }

    public void End()
    {
        SkipEnded();
        _hasEnded = true;
    }

    private object Owner => owner;

    /// <summary>Gives the nearest earlier write that has not ended. It needs no lock, since only ended ones are ever dropped.</summary>
    private PendingWrite? SkipEnded()
    {
        var pending = _earlier;
        while (pending is { _hasEnded: true })
        {
            pending = pending._earlier;
        }

        return _earlier = pending;
    }
}

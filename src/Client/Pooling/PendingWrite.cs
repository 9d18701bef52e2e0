using AsyncDb.Requests;

namespace AsyncDb.Pooling;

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

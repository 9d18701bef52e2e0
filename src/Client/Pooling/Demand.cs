using AsyncDb.Names;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>Works out how many more sessions would help the requests that wait. Needs the pool's lock.</summary>
internal sealed class Demand(Dispatcher dispatcher, Connector connector, SessionSet sessions, Router router)
{
    // Readers that start nothing for this long are held up by slow queries or streams, not short of cores.
    private static readonly TimeSpan StuckAfter = TimeSpan.FromMilliseconds(50);

    private readonly bool _isBoundByCores = connector.Name is { Driver: DriverKind.Sqlite };
    private TimeSpan _lastStart;

    private Request? OldestWaiting => dispatcher.Ahead.Oldest ?? dispatcher.Waiting.Others.First;

    /// <summary>A request that did not need the SQLite writer has got its session.</summary>
    public void NoteStart(TimeSpan now) => _lastStart = now;

    /// <summary>Whether requests wait, and none has got a session for a while.</summary>
    public bool IsStuck(TimeSpan now) =>
        OldestWaiting is { } oldest && dispatcher.Alarm.HasPassed(Clock.Later(_lastStart, oldest.Since) + StuckAfter, now);

    public int Count(TimeSpan now)
    {
        var mayBeStacked = connector.Pool.Load > 1 && dispatcher.IsOpen;
        if ((dispatcher.Queued == 0 && !mayBeStacked) || !sessions.HasRoom)
        {
            return 0;
        }

        var (readers, left, idle, isStacked) = (0, 0, 0, false);
        foreach (var session in sessions.All)
        {
            var isLeft = IsLeftToReader(session, now);
            left += isLeft ? 1 : 0;
            readers += session is { State: SessionState.Serving, Claim: null, Writes: 0 } && !isLeft
                && (session != router.Writer || session.Running > 0 || session.TakesShared) ? 1 : 0;
            idle += session.IsIdle && (session.TakesShared || mayBeStacked) ? 1 : 0;
            isStacked |= session.Running - session.Writes > 1;
        }

        var others = dispatcher.Waiting.Others.Count + Math.Max(dispatcher.Ahead.Count - idle, 0);
        others = Math.Max(others, mayBeStacked && isStacked && idle == 0 ? 1 : 0);

        // SQLite's work is the sessions' own, so more readers than cores would only split the batches.
        // But where many readers stay open, the next ones most likely will too.
        if (_isBoundByCores && dispatcher.Waiting.Others.First is not ({ IsClaim: true } or { RunsAppCode: true }))
        {
            others = Math.Min(others, Math.Max(Environment.ProcessorCount + (left / 4) - readers, IsStuck(now) ? 1 : 0));
        }

        return others + (dispatcher.Waiting.Writes.Count > 0 && router.CanMoveWriter ? 1 : 0);
    }

    // A snapshot that is about to end counts as work: more sessions would only make its groups smaller.
    // So does one whose readers still wait for a thread, or more sessions would lengthen that wait and so call for yet more.
    private bool IsLeftToReader(PoolSession session, TimeSpan now) =>
        session.HoldsSnapshot && dispatcher.Alarm.HasPassed(session.SnapshotSince + Snapshots.Brief, now)
        && session.Shares.Exists(static share => share.IsWithApp);
}

using AsyncDb.Protocol;
using AsyncDb.Requests;

namespace AsyncDb.Pooling;

/// <summary>Which sessions may run a request. All but <see cref="Any"/> are for SQLite files.</summary>
internal enum Route : byte
{
    Any,

    /// <summary>Any session, unless the writer holds something that the others cannot see.</summary>
    Read,

    /// <summary>A read that lasts as long as the app likes. Without a write-ahead log it would lock the writer out, so it takes the writer.</summary>
    LongRead,

    /// <summary>The writer, which may become another session if it has no writes to do.</summary>
    Write,

    /// <summary>The session that wrote last.</summary>
    LastWriter,
}

/// <summary>What a pool notes on a request, under its lock.</summary>
internal sealed class PoolTicket(Dispatcher dispatcher) : IRequestSupervisor
{
    /// <summary>The session that is running it.</summary>
    public PoolSession? Session { get; set; }

    /// <summary>Set while it waits in the worker.</summary>
    public LinkedListNode<Request>? PlaceAhead { get; set; }

    /// <summary>It must not be sent before a session is free for it.</summary>
    public bool MustWaitInPool { get; set; }

    /// <summary>How long it had waited before <see cref="Request.Since"/>.</summary>
    public TimeSpan Waited { get; set; }

    public PendingWrite? Write { get; set; }

    /// <summary>For a read-only scope, a lease or a snapshot: the write that its flow sent before it. It waits among the writes until that is over.</summary>
    public PendingWrite? After { get; set; }

    /// <summary>For a query of an ADO.NET connection that has an open reader.</summary>
    public SnapshotShare? Share { get; init; }

    /// <summary>It is itself the query of a reader.</summary>
    public bool IsReader { get; init; }

    /// <summary>As far as the pool knows, the file has no write-ahead log, in which a snapshot would keep others from committing.</summary>
    public bool AssumesNoLog { get; set; }

    public bool MayShareSnapshot { get; set; }

    /// <summary>Its session is to keep the snapshot that it reads.</summary>
    public bool WantsSnapshot => IsReader && !AssumesNoLog && !Share!.IsReleased;

    public bool NeedsSnapshot => WantsSnapshot && Share!.IsFirm;

    public int Retries { get; set; }

    public Route Route { get; set; }

    /// <summary>It came back from a worker, or changed lanes, so its deadline is out of line with its neighbours'.</summary>
    public bool IsOutOfTurn { get; set; }

    public bool IsOnWriter { get; set; }

    public static PoolTicket Of(Request request) => (PoolTicket)request.Supervisor!;

    public bool TakeOver(Request request, ErrorInfo? error, SessionStatus status) => dispatcher.OnAnswer(this, request, error, status);

    public void OnTaken(Request request, IRequestSession session) => dispatcher.OnTaken(this, request, session);
}

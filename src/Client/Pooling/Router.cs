using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Timing;

namespace AsyncDb.Pooling;

/// <summary>
/// Chooses the session for a request. On a SQLite file one session at a time is the writer; the role moves only while it has no
/// write to do, so writes keep their order and never meet at the lock. Needs the pool's lock.
/// </summary>
internal sealed class Router(SessionSet sessions, WorkerSet workers, Connector connector)
{
    /// <summary>Enough to fill a session's batches, and few enough that a long queue stays in the pool.</summary>
    public const int DeepLoad = 1024;

    private const int MaxTexts = 2048;
    private const int MaxTextLength = 16 << 10;
    private static readonly TimeSpan SlowRead = TimeSpan.FromMilliseconds(20);
    private static readonly string ContextParameter = $"({typeof(WorkerContext).FullName}";

    private readonly Dictionary<string, Route> _routes = new(StringComparer.Ordinal);
    private readonly bool _hasWriter = sessions.Limit > 1 && connector.Name is { Driver: DriverKind.Sqlite, IsReadOnly: false };

    public PoolSession? Writer { get; private set; }

    /// <summary>Whether another session could take over the writes that wait.</summary>
    public bool CanMoveWriter => Writer is null or { IsDoneWriting: true, Claim: null } && Writer is not { IsConnected: true, HasOwnState: true };

    private bool WriterHasPrivateData => Writer is { } writer && (writer.Status & SessionStatus.PrivateData) != 0;

    /// <summary>Notes a new request's route. Call it in the caller's flow.</summary>
    public void Classify(Request request, PoolTicket ticket)
    {
        ticket.AssumesNoLog = ticket is { IsReader: true, Share.IsFirm: false } && HasRollbackJournal();

        // Another reader is simply run again if its answer shows a log.
        request.Options |= ticket.AssumesNoLog && (request is StreamRequest || connector.HasAppFunctions) ? RequestOptions.OnlyWithoutLog : 0;
        if (!_hasWriter)
        {
            return;
        }

        if (Claim.Of(request) is { } claim)
        {
            ticket.Route = claim.Kind == ClaimKind.Lease ? Route.Any : claim.Kind == ClaimKind.ReadScope ? Route.LongRead : Route.Write;
            ticket.After = ticket.Route == Route.Write ? null : PendingWrite.Find(request.Flow, this);
            return;
        }

        var isPlain = request is not (InputRequest or { Type: FrameType.ExecBatch or FrameType.TransactionFunction });
        var route = request.OnlyReads ? Route.Read : isPlain ? RouteOf(request) : Route.Write;
        ticket.Route = request is StreamRequest && route == Route.Read ? Route.LongRead : route;
        if (request.Type == FrameType.AppFunction)
        {
            return;
        }

        var earlier = PendingWrite.Find(request.Flow, this);
        if (ticket.Route == Route.Write)
        {
            FlowMarks.Add(ticket.Write = new PendingWrite(this, earlier), instead: earlier);
        }
        else if (ticket.WantsSnapshot)
        {
            ticket.After = earlier;
        }
        else if (earlier is not null)
        {
            ticket.Route = Route.LastWriter;
        }
    }

    public bool NeedsWriter(Request request) => PoolTicket.Of(request) switch
    {
        { After: not null } => true,
        { Route: Route.Any } => false,
        { Route: Route.Read } or { Route: Route.LongRead, NeedsSnapshot: true } => WriterHasPrivateData,

        // An ADO.NET reader would rather delay the commit of an open transaction than wait for it, as with the driver.
        { Route: Route.LongRead } => WriterHasPrivateData || (HasRollbackJournal() && !(request.OnlyReads && Writer is { Claim: not null })),
        _ => true,
    };

    /// <summary>The writer, if it can take the request now.</summary>
    public PoolSession? ForWrite(Request request)
    {
        if (Writer is { IsDoneWriting: true, Claim: null } and ({ IsConnected: false } or { State: not SessionState.Serving }))
        {
            Writer = null;
        }

        if (Writer is { } writer && (!CanMoveWriter || PoolTicket.Of(request).Route == Route.LastWriter || writer.IsBeingChecked || Takes(writer, request)))
        {
            return writer.IsAvailable && writer.Running < (request.IsClaim ? 1 : connector.Pool.Load ?? DeepLoad) ? writer : null;
        }

        // With none free, one is named all the same: it then gets no more reads, and so becomes free.
        var free = LeastLoaded(request, except: null);
        Writer = free ?? (Writer is { } named && !IsInSlowRead(named) ? named : SoonestFree() ?? Writer);
        return free;
    }

    /// <summary>The least loaded session that can take a request now which does not need the writer.</summary>
    public PoolSession? ForOther(Request request, bool spareWriter)
    {
        spareWriter |= (request.IsClaim || request is StreamRequest) && Writer is { HasOwnState: true } && HasOtherThanWriter();
        var chosen = LeastLoaded(request, spareWriter ? Writer : null);
        if (request.IsClaim && chosen is not null && chosen == Writer)
        {
            Writer = null;
        }

        return chosen;
    }

    /// <summary>The least loaded session to hold a snapshot. The writer serves a lone reader, unless it has something that another would lack.</summary>
    public PoolSession? ForSnapshot(Request request, bool spareWriter) =>
        LeastLoaded(request, spareWriter || Writer is { HasOwnState: true } ? Writer : null);

    /// <summary>Whether a session besides the writer is shared, or may be started.</summary>
    public bool HasOtherThanWriter() =>
        sessions.CanGrow || sessions.All.Exists(session => session != Writer && session is { IsHeld: false, State: <= SessionState.Serving });

    public void Forget(PoolSession session) => Writer = Writer == session ? null : Writer;

    private static bool IsInSlowRead(PoolSession session) => session.Running > 0 && Clock.Now - session.LastActive > SlowRead;

    private PoolSession? SoonestFree() =>
        sessions.All.Where(session => session.IsInService).MaxBy(session => (!IsInSlowRead(session), session == Writer, -session.Running));

    // Only the session that switched the mode, and those that connected later, know of it.
    private bool HasRollbackJournal() =>
        sessions.All.Exists(session => session.IsConnected) && !sessions.All.Exists(session => (session.Status & SessionStatus.WriteAheadLog) != 0);

    private PoolSession? LeastLoaded(Request request, PoolSession? except)
    {
        // The first of equals, so that the last ones fall idle and are closed; but the writer is better left free.
        PoolSession? best = null;
        foreach (var session in sessions.All)
        {
            var isBetter = best is null || session.Running < best.Running || (session.Running == best.Running && best == Writer);
            best = isBetter && session != except && Takes(session, request) ? session : best;
        }

        return best;
    }

    private bool Takes(PoolSession session, Request request)
    {
        // Unless the app says so, a request goes behind another only where no other session could ever run it.
        var load = request.IsClaim ? 1 : connector.Pool.Load ?? (sessions.Limit == 1 ? DeepLoad : 1);
        var isCrowded = request.RunsAppCode && workers.IsolatesAppCode && session is { Worker.Sessions.Count: > 1, PutsUpWithOthers: false };
        return session.Running < load && session.IsAvailable && !isCrowded;
    }

    private Route RouteOf(Request request)
    {
        var text = request.Text;
        if (request.Type == FrameType.DriverFunction)
        {
            return SqliteRoutes.OfFunction(text);
        }

        if (_routes.TryGetValue(text, out var route))
        {
            return route;
        }

        // A function without a context cannot reach the connection.
        route = request.Type != FrameType.AppFunction ? SqliteRoutes.Of(text)
            : text.Contains(ContextParameter, StringComparison.Ordinal) ? Route.Write
            : Route.Any;
        if (_routes.Count == MaxTexts)
        {
            _routes.Clear();
        }

        return text.Length <= MaxTextLength ? _routes[text] = route : route;
    }
}

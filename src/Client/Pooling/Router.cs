using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Scopes;

namespace AsyncDb.Pooling;

/// <summary>
/// Chooses the worker for a request. On a SQLite file one worker at a time is the writer; the role moves only while it has no
/// write to do, so writes keep their order and never meet at the lock. Needs the pool's lock.
/// </summary>
internal sealed class Router(WorkerSet workers, Connector connector)
{
    // Enough to fill a worker's batches, and few enough that a long queue stays where WaitTimeout applies.
    private const int DefaultLoad = 1024;
    private const int MaxTexts = 2048;
    private const int MaxTextLength = 16 << 10;

    private static readonly string ContextParameter = $"({typeof(WorkerContext).FullName}";

    private static readonly int CoresForWorkers = Math.Max(Environment.ProcessorCount - 1, 1);

    private readonly Dictionary<string, TextTraits> _traits = new(StringComparer.Ordinal);
    private readonly bool _hasWriter = workers.Limit > 1 && connector.Name is { Driver: DriverKind.Sqlite, IsReadOnly: false };
    private readonly int _load = connector.Pool.Load ?? DefaultLoad;
    private readonly bool _goesByCost = connector.Pool.Load is null && workers.Limit > 1;
    private TimeSpan _crowdedUntil;

    public PoolWorker? Writer { get; private set; }

    /// <summary>Whether another worker could take over the writes that wait.</summary>
    public bool CanMoveWriter => Writer is not { } writer || (writer is { IsDoneWriting: true, Claim: null } && !(writer.IsConnected && HasOwnState(writer)));

    /// <summary>Notes a new request's route. Call it in the caller's flow.</summary>
    public void Classify(Request request)
    {
        ref var ticket = ref request.Ticket.Pool;
        if (request.Ticket.Claim is { } claim)
        {
            ticket.Route = !_hasWriter || claim.Kind == ClaimKind.Lease ? Route.Any : claim.Kind == ClaimKind.ReadScope ? Route.LongRead : Route.Write;
            ticket.After = ticket.Route == Route.Write ? null : PendingWrite.Find(request.Ticket.Flow, this);
            return;
        }

        if (workers.Limit == 1)
        {
            return;
        }

        var traits = TraitsOf(request);
        ticket.Traits = request is StreamRequest or InputRequest ? null : traits;
        var route = request.OnlyReads ? Route.Read : traits.Route;
        ticket.Route = !_hasWriter ? Route.Any : request is InputRequest ? Route.Write : request is StreamRequest && route == Route.Read ? Route.LongRead : route;
        if (ticket.Route == Route.Any || request.Type == FrameType.AppFunction)
        {
            return;
        }

        var earlier = PendingWrite.Find(request.Ticket.Flow, this);
        if (ticket.Route == Route.Write)
        {
            FlowMarks.Add(ticket.Write = new PendingWrite(this, earlier), instead: earlier);
        }
        else if (earlier is not null)
        {
            ticket.Route = Route.LastWriter;
        }
    }

    public bool NeedsWriter(Request request) => request.Ticket.Pool.Route switch
    {
        _ when request.Ticket.Pool.After is not null => true,
        Route.Any => false,
        Route.Read => WriterHasPrivateData,
        Route.LongRead => WriterHasPrivateData || HasRollbackJournal(),
        _ => true,
    };

    /// <summary>The writer, if it can take the request now.</summary>
    public PoolWorker? ForWrite(Request request, TimeSpan now)
    {
        if (Writer is { IsDoneWriting: true, Claim: null } and ({ IsConnected: false } or { State: not WorkerState.Serving }))
        {
            Writer = null;
        }

        if (Writer is { } writer && (!CanMoveWriter || request.Ticket.Pool.Route == Route.LastWriter || writer.IsBeingChecked || Takes(writer, request, now)))
        {
            return writer.IsAvailable && writer.Running < (request.Ticket.Claim is null ? _load : 1) ? writer : null;
        }

        // With none free, one is named all the same: it then gets no more reads, and so becomes free.
        var free = LeastLoaded(request, now, except: null);
        Writer = free ?? Writer ?? workers.All.Where(worker => worker.IsAvailable).MinBy(worker => worker.Running);
        return free;
    }

    /// <summary>The least loaded worker that can take a request now which does not need the writer.</summary>
    public PoolWorker? ForOther(Request request, TimeSpan now, bool spareWriter)
    {
        var isClaim = request.Ticket.Claim is not null;
        spareWriter |= (isClaim || request is StreamRequest) && Writer is { } writer && HasOwnState(writer) && HasOtherThanWriter();
        var chosen = (IsCrowdedWithQuickReads(request, now) ? LeastLoaded(request, now, Writer is { Writes: > 0 } || spareWriter ? Writer : null, CoresForWorkers) : null)
            ?? LeastLoaded(request, now, spareWriter ? Writer : null);
        if (isClaim && chosen is not null && chosen == Writer)
        {
            Writer = null;
        }

        return chosen;
    }

    /// <summary>Whether a worker besides the writer is shared, or may be started.</summary>
    public bool HasOtherThanWriter() => workers.CanGrow || workers.All.Exists(worker => worker != Writer && worker is { Claim: null, State: WorkerState.Serving or WorkerState.Starting });

    public void Forget(PoolWorker worker) => Writer = Writer == worker ? null : Writer;

    private bool WriterHasPrivateData => Writer is { } writer && (writer.Status & SessionStatus.PrivateData) != 0;

    private static bool HasOwnState(PoolWorker worker) => (worker.Status & SessionStatus.Changed) != 0;

    // Only the worker that switched the mode, and those that connected later, know of it.
    private bool HasRollbackJournal() =>
        workers.All.Exists(worker => worker.IsConnected) && !workers.All.Exists(worker => (worker.Status & SessionStatus.WriteAheadLog) != 0);

    /// <summary>Whether requests have to be stacked anyway. Spread over more workers than cores, they would lose their batches for nothing.</summary>
    private bool IsCrowdedWithQuickReads(Request request, TimeSpan now)
    {
        if (!_goesByCost || connector.Name?.Driver != DriverKind.Sqlite || !(request.Ticket.Pool.Traits?.Cost < TextTraits.Budget / 8))
        {
            return false;
        }

        var stacked = 0;
        foreach (var worker in workers.All)
        {
            stacked += worker.Running - worker.Writes - 1;
        }

        _crowdedUntil = stacked > 0 ? now + (4 * TextTraits.Budget) : _crowdedUntil;
        return now < _crowdedUntil;
    }

    /// <summary>Chooses among the first <paramref name="candidates"/> that can take the request.</summary>
    private PoolWorker? LeastLoaded(Request request, TimeSpan now, PoolWorker? except, int candidates = int.MaxValue)
    {
        // The first of equals, so that the last ones fall idle and are closed; but the writer is better left free.
        PoolWorker? best = null;
        foreach (var worker in workers.All)
        {
            if (worker != except && Takes(worker, request, now) && candidates-- > 0
                && (best is null || worker.Running < best.Running || (worker.Running == best.Running && best == Writer)))
            {
                best = worker;
            }
        }

        return best;
    }

    private bool Takes(PoolWorker worker, Request request, TimeSpan now) => worker.IsAvailable && (worker.Running == 0
        || (request.Ticket.Claim is null && worker.Running < _load
            && (!_goesByCost || (worker.Backlog < TextTraits.Budget && now - worker.LastActive < 2 * TextTraits.Budget))));

    private TextTraits TraitsOf(Request request)
    {
        var text = request.Text;
        if (_traits.TryGetValue(text, out var known))
        {
            return known;
        }

        // A function without a context cannot reach the connection.
        var traits = new TextTraits(!_hasWriter ? Route.Any
            : request.Type != FrameType.AppFunction ? SqliteRoutes.Of(text)
            : text.Contains(ContextParameter, StringComparison.Ordinal) ? Route.Write : Route.Any);
        if (_traits.Count == MaxTexts)
        {
            _traits.Clear();
        }

        return text.Length <= MaxTextLength ? _traits[text] = traits : traits;
    }
}

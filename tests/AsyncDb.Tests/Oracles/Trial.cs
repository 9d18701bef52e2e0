using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Oracles;

/// <summary>
/// One way to use AsyncDb, beside a reference on a twin of its database. Each way has its own twin, because which cancels come
/// in time differs from run to run.
/// </summary>
internal abstract class Trial(Engine engine, string name) : IAsyncDisposable
{
    private readonly List<IDisposable> _owned = [];
    private readonly List<string> _transcript = [];
    private IDbExecutor _db;
    private Reference _reference;
    private PlainSession _outsider;
    private PlainSession _twinOutsider;
    private int _round;

    protected TestDatabase Database { get; } = TestDatabase.Create(engine);

    protected TestDatabase Twin { get; } = TestDatabase.Create(engine);

    /// <summary>Runs a queue on both, and fails at the first answer that differs, or if the committed data does.</summary>
    public async Task<List<Answer>> Compare(IEnumerable<Step> steps, Tally tally)
    {
        var queue = Suited(steps).ToList();
        var answers = await new Subject(_db, _outsider, ordersWrites: Database.Engine == Engine.Sqlite).Run(queue);
        _transcript.Clear();
        _round++;
        foreach (var (step, answer) in queue.Zip(answers))
        {
            _transcript.Add($"  {step}\n      -> {answer}");
            var expected = _reference.Follow(step, answer);
            if (expected.Text != answer.Text)
            {
                Fail($"The last request should have given: {expected}");
            }
        }

        var (data, twinData) = (_outsider.Dump(), _twinOutsider.Dump());
        if (!data.SequenceEqual(twinData))
        {
            Fail(string.Join('\n', ["The database holds", .. data.Except(twinData), "and should hold", .. twinData.Except(data)]));
        }

        tally.AddRound(answers);
        return answers;
    }

    /// <summary>Ends the seed, with the transcript of the last round.</summary>
    public void Fail(string difference) => throw new DifferenceException($"""
        Round {_round}, {name}:
        {string.Join('\n', _transcript)}
        {difference}
        The schema at this point:
        {_twinOutsider.Dump()[0]}
        """);

    public async ValueTask DisposeAsync()
    {
        // A worker that is stuck must not keep the failure from being reported.
        var closing = (_db as IAsyncDisposable)?.DisposeAsync().AsTask() ?? Task.CompletedTask;
        await closing.WaitAsync(Wait.Limit).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _owned.ForEach(owned => owned.Dispose());
        Database.Dispose();
        Twin.Dispose();
    }

    protected T Own<T>(T disposable)
        where T : IDisposable
    {
        _owned.Add(disposable);
        return disposable;
    }

    protected void Start(IDbExecutor db, PlainSession outsider, Reference reference, PlainSession twinOutsider)
    {
        _db = db;
        _outsider = outsider;
        _reference = reference;
        _twinOutsider = twinOutsider;
    }

    /// <summary>Leaves out what only a handle can do, where there is none.</summary>
    protected virtual IEnumerable<Step> Suited(IEnumerable<Step> steps)
    {
        var isInScope = false;
        foreach (var step in steps)
        {
            isInScope = step.Statements.Length == 0 ? step is { Verb: Verb.Begin, Style: TransactionStyle.Scope } : isInScope;
            if (step.Verb != Verb.Inquire || (_db is DbHandle && !isInScope))
            {
                yield return step;
            }
        }
    }
}

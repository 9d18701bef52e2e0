namespace AsyncDb.Tests.Oracles;

[Category("Oracle")]
[Support.HangGuard(seconds: 600)]
public sealed class SqliteOracleTests
{
    private const int Rounds = 25;
    private const int QueueLength = 40;

    // Any other kind begins without the write lock, and may rightly be refused it later.
    private static readonly TransactionStyle[] LockingStyles = [TransactionStyle.Scope];

    [Test]
    public Task Random_queues_end_as_on_the_plain_driver_batched_unbatched_and_pooled() => Seeds.Try(quickCount: 4, TrySeed);

    private static async Task TrySeed(int seed, Tally tally)
    {
        var random = new Random(seed);
        var hasStops = seed % 2 == 1;
        var journalMode = seed / 2 % 2 == 0 ? "wal" : "delete";
        var grammar = SqliteGrammar.Create(random, readsCounters: !hasStops);
        await using var batched = new SqliteTrial(SqliteWay.Batched, journalMode);
        await using var unbatched = new SqliteTrial(SqliteWay.Unbatched, journalMode);
        await using var shared = new SqliteTrial(SqliteWay.SharedWorker, journalMode);
        await using var separate = new SqliteTrial(SqliteWay.WorkerPerSession, journalMode);
        for (var round = 1; round <= Rounds; round++)
        {
            int? rivalSeed = random.OneIn(3) ? random.Next() : null;
            var maker = new QueueMaker(random, grammar)
            {
                StopPercent = hasStops ? random.Pick([0, 5, 20]) : 0,
                Styles = rivalSeed is null ? Enum.GetValues<TransactionStyle>() : LockingStyles,
                WholeVerbs = [Verb.Batch, Verb.Function, Verb.ForgivingFunction],
                Inquiries = hasStops ? ["InTransaction"] : ["InTransaction", "last_insert_rowid", "Statement", "NAME"],
            };
            List<Step> queue = [.. maker.Make(QueueLength), Read("select * from scratch")];
            if (round == Rounds)
            {
                queue.Add(Read("pragma integrity_check"));
            }

            var forHandles = rivalSeed is null && random.OneIn(3) ? [.. SavepointAsTransaction(maker), .. queue] : queue;
            var answers = await Compare(batched, forHandles);
            var unbatchedAnswers = await Compare(unbatched, forHandles);
            await Compare(shared, queue);
            await Compare(separate, queue);

            // This covers what the plain driver has no word on: messages, outcomes, declared types and statement attributes.
            if (!hasStops && answers.Zip(unbatchedAnswers).FirstOrDefault(pair => pair.First != pair.Second) is ({ } with, { } without))
            {
                batched.Fail($"With batching: {with} {with.Detail}\nWithout: {without} {without.Detail}");
            }

            Task<List<Answer>> Compare(SqliteTrial trial, List<Step> steps) =>
                rivalSeed is null ? trial.Compare(steps, tally) : trial.CompareBesideRival(steps, tally, rivalSeed.Value);
        }

        if (!hasStops && batched.CommitCount >= unbatched.CommitCount)
        {
            throw new DifferenceException("No writes shared a commit, so batching was not put to the test.");
        }
    }

    private static Step Read(string sql) => new(Verb.Exec, new Sql("read", sql));

    private static Step[] SavepointAsTransaction(QueueMaker maker) =>
    [
        new(Verb.Exec, Sql.Command("savepoint outermost")),
        .. maker.TransactionBody(),
        new(Verb.Exec, Sql.Command("release outermost")),
        new(Verb.Rollback),
    ];
}

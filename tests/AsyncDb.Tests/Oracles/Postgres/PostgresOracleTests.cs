namespace AsyncDb.Tests.Oracles;

[Category("Oracle")]
[Support.HangGuard(seconds: 600)]
public sealed class PostgresOracleTests
{
    private const int Rounds = 25;
    private const int PoolRounds = 12;
    private const int QueueLength = 40;

    private static readonly Step Settings = new(Verb.Exec, new Sql("read", """
        select current_setting('TimeZone') as zone, current_setting('search_path') as path, current_setting('DateStyle') as style
        """));

    [Test]
    public Task Random_queues_end_as_on_Npgsql_with_and_without_the_statement_cache() => Seeds.Try(quickCount: 3, TrySeed);

    [Test]
    public Task Random_queues_end_as_on_Npgsql_in_a_pool([Values(null, 1)] int? sessionsPerWorker) => Seeds.Try(quickCount: 2, async (seed, tally) =>
    {
        var random = new Random(seed);
        var grammar = PostgresGrammar.Create(random);
        var options = new PoolOptions { MaxConnections = 2, SessionsPerWorker = sessionsPerWorker };
        await using var pooled = new PostgresTrial(cacheSize: 256, PostgresGrammar.Schema(random), options);
        for (var round = 1; round <= PoolRounds; round++)
        {
            var maker = new QueueMaker(random, grammar) { StopPercent = random.Pick([0, 0, 5, 20]), Styles = [TransactionStyle.Scope] };
            await pooled.Compare([.. maker.Make(QueueLength), .. PlainRuns(random, grammar)], tally);
        }
    });

    /// <summary>Runs that are long enough for plans to be kept and queries to share a transaction, with a change of the schema in the middle.</summary>
    private static List<Step> PlainRuns(Random random, Grammar grammar)
    {
        List<Step> queue = [];
        var writes = grammar.DrawRows("plain_write", 24).Select(sql => new Step(Verb.Exec, sql)).ToArray();
        var reads = grammar.DrawRows("plain_read", 64).Select(sql => new Step(Verb.Exec, sql) { IsIdempotent = true }).ToArray();
        for (var half = 0; half < 2; half++)
        {
            foreach (var some in writes.Skip(half * 12).Take(12).Chunk(2))
            {
                queue.AddRange(random.OneIn(2)
                    ? some
                    : [new(Verb.Begin) { Style = TransactionStyle.Scope }, .. some, new(Verb.Commit) { Style = TransactionStyle.Scope }]);
            }

            queue.AddRange([.. reads.Skip(half * 32).Take(32), new(Verb.Outside, grammar.Draw("outside"))]);
        }

        return queue;
    }

    private static async Task TrySeed(int seed, Tally tally)
    {
        var random = new Random(seed);
        var grammar = PostgresGrammar.Create(random);
        var schema = PostgresGrammar.Schema(random);
        await using var cached = new PostgresTrial(cacheSize: seed % 3 == 0 ? 8 : 256, schema);
        await using var uncached = new PostgresTrial(cacheSize: 0, schema);
        for (var round = 1; round <= Rounds; round++)
        {
            var maker = new QueueMaker(random, grammar) { StopPercent = random.Pick([0, 0, 5, 20]) };
            List<Step> queue = [.. maker.Make(QueueLength), Settings];
            await cached.Compare(queue, tally);
            await uncached.Compare(queue, tally);
        }
    }
}

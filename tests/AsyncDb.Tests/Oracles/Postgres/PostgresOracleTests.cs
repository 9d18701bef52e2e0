namespace AsyncDb.Tests.Oracles;

[Category("Oracle")]
[Support.HangGuard(seconds: 600)]
public sealed class PostgresOracleTests
{
    private const int Rounds = 25;
    private const int QueueLength = 40;

    private static readonly Step Settings = new(Verb.Exec, new Sql("read", """
        select current_setting('TimeZone') as zone, current_setting('search_path') as path, current_setting('DateStyle') as style
        """));

    [Test]
    public Task Random_queues_end_as_on_Npgsql_with_and_without_the_statement_cache() => Seeds.Try(quickCount: 3, TrySeed);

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

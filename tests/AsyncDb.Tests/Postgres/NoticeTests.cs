using AsyncDb.Tests.Handles;
using Npgsql;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class NoticeTests : PostgresFixture
{
    [Test]
    public async Task Notices_reach_the_log_at_their_level_and_without_the_values_of_arguments()
    {
        var log = new RecordingLog();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { LoggerFactory = log });
        await db.ExecAsync("create function tell(what text, v text) returns void language plpgsql as $$ begin raise notice '% has %', what, v; end $$");
        await db.ExecAsync("do $$ begin raise warning 'careful'; end $$");
        await db.ExecAsync("select tell('statement', ?)", ["hidden1"]);
        await db.ExecManyAsync("select tell('row', ?)", [["hidden2"]]);
        await db.FuncAsync(
            static (WorkerContext context, string value) =>
            {
                var connection = (NpgsqlConnection)context.Connection;
                using var command = new NpgsqlCommand("select tell('command', $1[1])", connection) { Parameters = { new() { Value = new List<string> { "hidden3" } } } };
                command.ExecuteNonQuery();
                using var batch = new NpgsqlBatch(connection) { BatchCommands = { new("select tell('batch', $1)") { Parameters = { new() { Value = value } } } } };
                batch.ExecuteNonQuery();
            },
            ["hidden4"]);

        await log.Shows("batch has");
        Assert.That(log.Text, Does.Match("Warning: Worker [0-9]+: PostgreSQL WARNING 01000: careful"));
        foreach (var source in new[] { "statement", "row", "command", "batch" })
        {
            Assert.That(log.Text, Does.Match($@"Information: Worker [0-9]+: PostgreSQL NOTICE 00000: {source} has \.\.\."));
        }

        Assert.That(log.Text, Does.Not.Contain("hidden"));
    }

    [Test]
    public async Task A_step_behind_a_wrong_count_logs_no_notice()
    {
        const string Telling = "insert into t select 1, v from tell(?) v where v is null";
        var log = new RecordingLog();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { LoggerFactory = log });
        await db.ExecAsync("create function tell(v text) returns text language plpgsql as $$ begin raise warning 'told %', v; return v; end $$");
        var batch = new StatementBatch();
        var counted = batch.Add("delete from t");
        batch.Add(Telling, ["hidden"]);
        await db.ExecBatchAsync(batch);
        counted.ExpectedRows = 1;
        Assert.That((await Failure(db.ExecBatchAsync(batch))).StatementIndex, Is.Zero);
        await db.ExecAsync("do $$ begin raise warning 'last'; end $$");
        await log.Shows("01000: last");
        Assert.That(log.Text, Does.Not.Contain("hidden"));
        Assert.That(log.Text.Split('\n').Count(line => line.Contains("told")), Is.EqualTo(1));
    }
}

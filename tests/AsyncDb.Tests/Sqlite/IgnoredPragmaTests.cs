using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;

namespace AsyncDb.Tests.SqliteOnly;

internal sealed class IgnoredPragmaTests : FreshFileFixture
{
    [Test]
    public async Task Switching_foreign_keys_in_a_transaction_is_logged_if_it_would_have_changed_them()
    {
        using var log = new RecordingLog();
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { LoggerFactory = log });
        await db.ExecAsync("pragma foreign_keys = off; pragma foreign_keys = on");
        await using var scope = await db.BeginScopeAsync();

        await scope.ExecAsync("pragma foreign_keys = YES; pragma foreign_keys(1); pragma foreign_keys");
        await scope.ExecAsync("pragma foreign_keys = off");

        await log.Shows("stay on");
        Assert.That(log.Text.Split('\n').Where(line => line.Contains("foreign_keys", StringComparison.Ordinal)).ToList(),
            Has.Count.EqualTo(1).And.All.StartsWith("Warning"));
    }

    [Test]
    public async Task The_manuals_rebuild_of_a_table_keeps_the_child_rows_or_changes_nothing([Values] bool losesRow)
    {
        Database.Execute("create table child(k references t on delete cascade); insert into t values (1); insert into child values (1)");
        await using var pool = new DbPool(Database.Dsn, new() { MaxWorkers = 1 });
        await using (var lease = await pool.LeaseAsync())
        {
            var rebuilding = Rebuild(lease.Handle, $"""
                create table new_t(k integer primary key, v text);
                insert into new_t(k) select k from t where not {losesRow};
                drop table t;
                alter table new_t rename to t
                """);

            await ((Task)rebuilding).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            Assert.That(rebuilding.Exception?.InnerException, losesRow ? Is.TypeOf<InvalidOperationException>() : Is.Null);
            Assert.That(await lease.Handle.ExecAsync("pragma foreign_keys").Scalar<int>(), Is.EqualTo(1));
        }

        var state = await pool.ExecAsync("select count(*), (select count(*) from pragma_table_info('t')) from child join t using (k)").Row();
        Assert.That(state, Is.EqualTo([1, losesRow ? 1 : 2]));
    }

    private static async Task Rebuild(DbHandle db, string script)
    {
        await db.ExecAsync("pragma foreign_keys = off");
        try
        {
            await db.InTransactionAsync(async scope =>
            {
                await scope.ExecAsync(script);
                if ((await scope.ExecAsync("pragma foreign_key_check")).Rows.Count > 0)
                {
                    throw new InvalidOperationException("The new table lacks rows that others refer to.");
                }
            });
        }
        finally
        {
            await db.ExecAsync("pragma foreign_keys = on");
        }
    }
}

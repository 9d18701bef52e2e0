using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Providers;
using static AsyncDb.Tests.Transactions.Blocks;

namespace AsyncDb.Tests.Transactions;

internal sealed class MariaDbWholeTransactionTests : MariaDbFixture
{
    [Test]
    public async Task A_table_without_rollback_makes_the_outcome_unknown([Values] Form form)
    {
        Outside("create table kept (k int) engine = MyISAM");

        var error = await Db.Whole(form, "insert into kept values (1)", Add(1), Add(1)).Fails(ErrorKind.Database, Outcome.Unknown);

        Assert.That(error.Message, form == Form.Batch ? Does.Contain("may have taken effect") : Does.Contain("Duplicate"));
        Assert.That(Keys, Is.Empty);
    }

    [Test]
    public async Task A_function_that_catches_a_deadlock_runs_nothing_outside_its_transaction([Values(0, 5)] int retries)
    {
        Outside("insert into t(k) values (1), (2)");
        await using var rival = DbHandle.Open(Dsn, Patient);
        await rival.BeginWorkAsync();

        // The server gives up the transaction that has written less.
        await rival.ExecAsync("insert into t(k) select seq from seq_100_to_199; update t set v = 'r' where k = 2");
        var request = Db.FuncInTransactionAsync<int>(
            new ScopeOptions { MaxRetries = retries }, TryAll, ["update t set v = 'f' where k = 1", "update t set v = 'f' where k = 2", Add(3)]);
        await Support.Wait.Until(() => IsAnyone("info like '%k = 2'"), "the function waits for the row");
        await rival.ExecAsync("update t set v = 'r' where k = 1");
        await rival.RollbackAsync();

        await (retries == 0 ? request.Fails(ErrorKind.Database, Outcome.Failed) : (Task)request);
        Assert.That(Keys, Has.Count.EqualTo(retries == 0 ? 2 : 3));
    }
}

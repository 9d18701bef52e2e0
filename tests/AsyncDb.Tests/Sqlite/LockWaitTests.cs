using System.Diagnostics;
using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>Locks for which SQLite does not call the connection's busy handler.</summary>
internal sealed class LockWaitTests : FreshFileFixture
{
    private const int BusyMilliseconds = 300;

    private static readonly Dictionary<string, object> ShortWait = new() { ["BusyTimeout"] = BusyMilliseconds };

    [Test]
    public async Task Switching_to_a_log_on_connecting_waits_for_the_busy_timeout()
    {
        await using var template = new WorkerTemplate { Spares = 1 };
        await template.StartSparesAsync();
        using var writer = Holding("begin immediate");
        var options = new DbOptions { OnConnectSql = ["pragma journal_mode = wal"], Attributes = ShortWait, Template = template };

        await WaitsInVain(() => DbHandle.OpenAsync(Database.Dsn, options), ErrorKind.Connect);
    }

    [Test]
    public async Task Switching_to_a_log_can_be_stopped_and_succeeds_once_the_lock_is_free()
    {
        var pragma = new Statement("pragma journal_mode = wal");
        await using var db = await Open();
        Task<string> mode;
        using (Holding("begin immediate"))
        {
            var impatient = db.ExecAsync(new Statement(pragma.Sql) { Timeout = TimeSpan.FromMilliseconds(BusyMilliseconds) });
            mode = db.ExecAsync(pragma).Scalar<string>();
            await impatient.Fails(ErrorKind.Timeout);
        }

        Assert.That(await mode, Is.EqualTo("wal"));
    }

    [Test]
    public async Task A_backup_waits_for_the_lock_of_the_other_file([Values("backup_to_file", "backup_from_file")] string function)
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { Attributes = ShortWait });
        using var writer = Holding("begin exclusive");

        await WaitsInVain(() => db.FuncAsync<bool>(function, [Database.FilePath]), ErrorKind.Database);
    }

    [Test]
    public async Task Reading_the_schema_waits_although_an_earlier_wait_was_given_up([Values] bool isPooled)
    {
        // Connecting does not wait for the lock, and so gives up first.
        using var writer = Holding("begin exclusive");
        await using var pool = isPooled ? new DbPool(Database.Dsn, options: new() { Attributes = ShortWait }) : null;
        await using var lease = isPooled ? await pool.LeaseAsync() : null;
        await using var handle = isPooled ? null : await DbHandle.OpenAsync(Database.Dsn, new() { Attributes = ShortWait });
        var db = handle ?? lease.Handle;

        await WaitsInVain(() => db.ExecAsync("insert into t values (1)"), ErrorKind.Database);
        await WaitsInVain(() => db.ExecAsync("pragma schema_version"), ErrorKind.Database);
        await WaitsInVain(() => db.ExecAsync("select * from t"), ErrorKind.Database);
    }

    [TestCase("create table if not exists side.t(k); insert into t values (1)")]
    [TestCase("select * from t; update or ignore \"side\" . t set k = 1")]
    public async Task A_script_that_reads_a_file_which_it_attached_waits_to_write_to_it(string rest)
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { Attributes = ShortWait });
        using var writer = Holding("begin immediate");

        await WaitsInVain(() => db.ExecAsync($"attach ? as side; {rest}", [Database.FilePath]), ErrorKind.Database);
    }

    [Test]
    public async Task A_script_does_not_lock_a_file_that_it_attached_only_to_read()
    {
        await using var db = await DbHandle.OpenAsync("sqlite::memory:", new() { Attributes = ShortWait });
        using var writer = Holding("begin immediate");

        var copying = db.ExecAsync("attach ? as side; create table main.u as select * from side.t; insert into u select k from side.t", [Database.FilePath]);

        Assert.That((await copying).AndFollowing().Count(), Is.EqualTo(3));
    }

    private static async Task WaitsInVain(Func<Task> request, ErrorKind kind)
    {
        var clock = Stopwatch.StartNew();
        await request().Fails(kind, saying: "locked");
        Assert.That(clock.ElapsedMilliseconds, Is.AtLeast(BusyMilliseconds));
    }
}

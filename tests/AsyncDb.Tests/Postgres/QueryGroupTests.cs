using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class QueryGroupTests : PostgresFixture
{
    private const int Burst = 64;
    private static readonly Statement ByKey = Idempotent("select k from t where k = ?");
    private static readonly Statement OfU = Idempotent("select k from u where k = ?");

    [SetUp]
    public void Fill() => Database.Execute($"insert into t select generate_series(0, {Burst}); create table u as select * from t");

    [Test]
    public async Task Queries_that_wait_together_share_a_transaction()
    {
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
    }

    [Test]
    public async Task Without_batching_none_do()
    {
        await using var pool = Pool(new DbOptions { Batching = false });
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            Assert.That(await SharesTransaction(pool), Is.False);
        }
    }

    [Test]
    public async Task A_query_that_is_planned_each_time_joins_no_group_of_the_same_text()
    {
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
        Assert.That(await SharesTransaction(pool, ByKey with { PlanEachTime = true }), Is.False);
    }

    [TestCase("select k, pg_catalog.txid_current() from t where k = ?")]
    [TestCase("select k, id from telling where k = ?")]
    [TestCase("select k, t.id_of from t where k = ?")]
    public async Task A_query_that_could_tell_has_a_transaction_of_its_own(string sql)
    {
        Database.Execute("""
            create view telling as select k, txid_current() as id from t;
            create function id_of(t) returns bigint language sql as 'select txid_current()'
            """);
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            Assert.That((await Run(pool, Idempotent(sql))).Select(result => result.Rows[0][1]), Is.Unique);
        }
    }

    [TestCase("create cast (mood as bool) with function in_group(mood) as assignment", "select case when m then 1 else 0 end from u where k = ?", 1, 0)]
    [TestCase("create operator ~ (leftarg = mood, rightarg = text, function = in_group)", "select m similar to s from u where k = ?", 1, false)]
    [TestCase("select", "select x.current_setting from coalesce(?) x", "transaction_read_only", "off")]
    public async Task So_has_one_that_calls_a_function_in_a_roundabout_way(string setUp, string sql, object argument, object expected)
    {
        Database.Execute($"""
            create type mood as enum ('calm'); alter table u add m mood default 'calm', add s text default '';
            create function in_group(mood) returns bool language sql as $$select current_setting('transaction_read_only')::bool$$;
            create function in_group(mood, text) returns bool language sql as 'select in_group($1)';
            {setUp}
            """);
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            var results = await Task.WhenAll(Enumerable.Range(0, Burst).Select(_ => pool.ExecAsync(Idempotent(sql), [argument])));
            Assert.That(results.Select(result => result.Rows[0][0]), Is.All.EqualTo(expected));
        }
    }

    [Test]
    public async Task None_share_one_if_an_argument_runs_the_check_of_a_domain()
    {
        Database.Execute("create domain known as text check (value <> ''); alter table u add a known[] default '{a}', add e known default 'a'");
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool, Idempotent("select k from u where k = ? and e = ?"), "a");
        for (var round = 0; round < 5; round++)
        {
            Assert.That(await SharesTransaction(pool, Idempotent("select k from u where k = ? and a = ?"), "{a}"), Is.False);
        }
    }

    // Each run stacks a lock of the session, which an undone group does not take back.
    [TestCase("select k from t, pg_class c where c.oid = 1259 and k = ? and k >< k")]
    [TestCase("select k from t where k = ? and k >< k")]
    public async Task Groups_that_always_read_the_catalog_are_given_up(string sql)
    {
        Database.Execute("""
            create function looks(int, int) returns bool immutable language plpgsql as $$
            begin perform pg_advisory_lock($1), (select relname from pg_class where oid = 1259); return true; end $$;
            create operator >< (leftarg = int, rightarg = int, function = looks)
            """);
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        const int Rounds = 10;
        for (var round = 0; round < Rounds; round++)
        {
            await Run(pool, Idempotent(sql));
        }

        var runs = await pool.ExecAsync("""
            with recursive held (n) as (select 0 union all select n + 1 from held where pg_advisory_unlock(40)) select max(n) from held
            """);
        Assert.That(runs.Rows[0].Get<int>(0), Is.InRange(Rounds, 4 * Rounds));
    }

    [TestCase("drop table w; create view w as select k, txid_current() as id from t")]
    [TestCase("alter table w drop id; create function id(w) returns bigint language sql as 'select txid_current()'")]
    public async Task So_has_one_that_has_just_come_to_call_a_function(string change)
    {
        var query = Idempotent("select k, w.id from w where k = ?");
        Database.Execute("create table w as select k, 0::bigint as id from t");
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool, query);
        Database.Execute(change);
        for (var round = 0; round < 3; round++)
        {
            Assert.That((await Run(pool, query)).Select(result => result.Rows[0][1]), Is.Unique);
        }
    }

    [TestCase("create operator = (leftarg = text, rightarg = int, function = same)")]
    [TestCase("create cast (text as int) with function same(text) as implicit")]
    public async Task None_share_one_once_a_new_operator_or_cast_could_call_a_function(string change)
    {
        Database.Execute("create function same(text, int) returns bool language sql as 'select true'; create function same(text) returns int language sql as 'select 1'");
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
        Database.Execute(change);
        Assert.That(await SharesTransaction(pool), Is.False);
    }

    [Test]
    public async Task None_share_one_in_a_database_with_very_many_operators()
    {
        Database.Execute(string.Join(';', Enumerable.Range(0, 201).Select(index => $"""
            create type e{index} as enum ('a'); create function f{index}(e{index}, int) returns bool immutable language sql as 'select true';
            create operator = (leftarg = e{index}, rightarg = int, function = f{index})
            """)));
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            Assert.That(await SharesTransaction(pool), Is.False);
        }

        Database.Execute("drop operator = (e0, int)");
        await UntilShared(pool);
    }

    // The lock stops a group between its members, but only for 50 ms. So not every round gets the operator in there.
    [Test]
    public async Task An_operator_that_is_created_while_a_group_runs_does_not_run_in_it()
    {
        var other = Idempotent("select k, k = true from u where k = ?");
        Database.Execute("""
            create function in_group(int, bool) returns bool language sql as $$select current_setting('transaction_read_only')::bool$$;
            create function never(anyelement, bool) returns bool immutable language sql as 'select false';
            create operator = (leftarg = anyelement, rightarg = bool, function = never)
            """);
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            await UntilShared(pool);
            await UntilShared(pool, other);
            await Db.ExecAsync("begin; lock table u; create operator = (leftarg = int, rightarg = bool, function = in_group)");
            var (before, blocked) = (Run(pool, ByKey, 5), Run(pool, other, 5));
            await UntilBlocked();
            await Db.ExecAsync("commit");
            await before;
            Assert.That((await blocked).Select(result => result.Rows[0][1]), Is.All.False);
            await Db.ExecAsync("drop operator = (int, bool)");
        }
    }

    // The same, with a second stop in which it goes again.
    [TestCase("operator = (leftarg = mood, rightarg = int, function = in_group)", "operator = (mood, int)")]
    [TestCase("cast (mood as int) with function in_group(mood) as implicit", "cast (mood as int)")]
    public async Task Nor_does_one_that_is_also_dropped_before_the_group_ends(string created, string dropped)
    {
        var (other, ofV) = (Idempotent("select k, m = k from u where k = ?"), Idempotent("select k from v where k = ?"));
        Database.Execute("""
            create type mood as enum ('calm'); alter table u add m mood default 'calm'; create table v as select * from t;
            create function in_group(mood, int) returns bool language sql as $$select current_setting('transaction_read_only')::bool$$;
            create function in_group(mood) returns int language sql as $$select case when in_group($1, 0) then 0 else -1 end$$;
            create function never(anyelement, bigint) returns bool immutable language sql as 'select false';
            create operator = (leftarg = anyelement, rightarg = bigint, function = never)
            """);
        await using var pool = Pool(new DbOptions { OnConnectSql = ["set search_path = public, information_schema"] });
        await using var otherSession = await pool.BeginScopeAsync();
        await using var dropper = await DbHandle.OpenAsync(Database.Dsn);
        for (var round = 0; round < 5; round++)
        {
            await UntilShared(pool);
            await UntilShared(pool, other);
            await UntilShared(pool, ofV);
            await Db.ExecAsync($"begin; lock table u; create {created}");
            await dropper.ExecAsync("begin; lock table v");
            Task[] changes = [Db.ExecAsync($"{UntilWaitedFor("u")}; commit"), dropper.ExecAsync($"{UntilWaitedFor("v")}; drop {dropped}; commit")];
            var results = await Task.WhenAll(Pause(pool), Run(pool, ByKey, 1), Run(pool, other, 1), Run(pool, ofV, 1));
            await Task.WhenAll(changes);
            Assert.That(results[2][0].Rows[0][1], Is.False);
        }

        static string UntilWaitedFor(string table) =>
            $"do $$ begin while not exists (select from pg_locks where relation = '{table}'::regclass and not granted) loop perform pg_sleep(0.001); end loop; end $$";
    }

    [Test]
    public async Task None_share_one_on_a_server_that_keeps_no_counts()
    {
        await using var pool = Pool(new DbOptions { OnConnectSql = ["set track_counts = off"] });
        await using var otherSession = await pool.BeginScopeAsync();
        for (var round = 0; round < 5; round++)
        {
            Assert.That(await SharesTransaction(pool), Is.False);
        }
    }

    [TestCase("select k from parted where k = ?")]
    [TestCase("select k, count(*) from t join u using (k) where k = ? group by k")]
    public async Task Planning_alone_spoils_no_group(string sql)
    {
        Database.Execute("""
            create table parted (k int primary key) partition by hash (k);
            create table part0 partition of parted for values with (modulus 2, remainder 0);
            create table part1 partition of parted for values with (modulus 2, remainder 1);
            insert into parted select k from t
            """);
        await using var pool = Pool(new DbOptions { OnConnectSql = ["set search_path = public, information_schema"] });
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool, Idempotent(sql));
    }

    [Test]
    public async Task Nor_does_a_view_that_comes_to_hide_a_table()
    {
        var query = Idempotent("select k, is_in_group from w where k = ?");
        Database.Execute("create schema a; create table w as select k, false as is_in_group from t");
        await using var pool = Pool(new DbOptions { OnConnectSql = ["set search_path = a, public"] });
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool, query);
        await UntilShared(pool, OfU);
        await Db.ExecAsync("begin; lock table u; create view a.w as select k, current_setting('transaction_read_only')::bool as is_in_group from t");
        var results = Task.WhenAll(Pause(pool), Run(pool, query, 1), Run(pool, OfU, 1), Run(pool, query, 1));
        await UntilBlocked();
        await Db.ExecAsync("commit");
        Assert.That((await results)[3][0].Rows[0][1], Is.False);
    }

    [Test]
    public async Task Members_before_a_blocked_one_do_not_wait_for_it_in_a_full_pool()
    {
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
        await UntilShared(pool, OfU);
        await Db.ExecAsync("begin; lock table u");
        var (pause, before, blocked) = (Pause(pool), Run(pool, ByKey, 4), Run(pool, OfU, 1));
        try
        {
            await Task.WhenAll(pause, before).WaitAsync(Wait.Limit);
            Assert.That(blocked.IsCompleted, Is.False);
        }
        finally
        {
            // Else a failure would leave the pool's disposal waiting for the lock.
            await Db.ExecAsync("commit");
        }

        await blocked;
    }

    [Test]
    public async Task A_lost_connection_costs_only_one_member_a_try()
    {
        await using var pool = new DbPool(Database.Dsn, new PoolOptions { MaxConnections = 2, MaxRetries = 0 });
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
        await UntilShared(pool, OfU);
        await Db.ExecAsync("begin; lock table u");
        Task[] all = [Pause(pool), .. new[] { ByKey, ByKey, OfU, ByKey, ByKey }.Select(query => Run(pool, query, 1))];
        await UntilBlocked("pg_terminate_backend(pid, 10000)");
        await Db.ExecAsync("commit");
        await Task.WhenAny(Task.WhenAll(all));
        Assert.That(all.Count(task => task.IsFaulted), Is.EqualTo(1));
    }

    [Test]
    public async Task A_member_that_fails_fails_alone()
    {
        await using var pool = Pool();
        for (var round = 0; round < 5; round++)
        {
            var queries = Enumerable.Range(0, Burst).Select(k => pool.ExecAsync(ByKey, [k == 40 ? "forty" : $"{k}"])).ToList();
            Assert.That((await Failure(queries[40])).SqlState, Is.EqualTo("22P02"));
            queries.RemoveAt(40);
            Assert.That((await Task.WhenAll(queries)).Select(result => result.Rows[0][0]), Is.EqualTo(Enumerable.Range(0, Burst).Except([40])));
        }
    }

    [Test]
    public async Task A_member_that_is_blocked_holds_up_no_other_and_can_be_cancelled()
    {
        await using var pool = Pool();
        for (var round = 0; round < 5; round++)
        {
            await Task.WhenAll(Run(pool, ByKey), Run(pool, OfU));
        }

        await Db.ExecAsync("begin; lock table u");
        using var stop = new CancellationTokenSource();
        var (before, blocked, after) = (Run(pool, ByKey, 5), pool.ExecAsync(OfU, [1], stop.Token), Run(pool, ByKey));
        await Task.WhenAll(before, after).WaitAsync(Wait.Limit);
        Assert.That(blocked.IsCompleted, Is.False);
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => blocked);
    }

    [Test]
    public async Task A_change_of_the_schema_fails_no_member()
    {
        await using var pool = Pool();
        await using var otherSession = await pool.BeginScopeAsync();
        await UntilShared(pool);
        Database.Execute("alter table t alter k type bigint");
        Assert.That((await Run(pool, ByKey)).Select(result => result.Rows[0][0]), Is.All.TypeOf<long>());
    }

    private static Statement Idempotent(string sql) => new(sql) { Idempotent = true };

    private static async Task<DbResult[]> Run(DbPool pool, Statement query, int count = Burst, params object[] more)
    {
        var results = await Task.WhenAll(Enumerable.Range(0, count).Select(k => pool.ExecAsync(query, [k, .. more])));
        Assert.That(results.Select(result => result.Rows[0].Get<int>(0)), Is.EqualTo(Enumerable.Range(0, count)));
        return results;
    }

    private static Task UntilShared(DbPool pool, Statement? query = null, params object[] more) =>
        Wait.Until(() => SharesTransaction(pool, query, more), "queries share a transaction");

    // What is sent meanwhile waits together.
    private static async Task<DbResult[]> Pause(DbPool pool) => [await pool.ExecAsync("select pg_sleep(0.03)")];

    // A session numbers its transactions, also those that only read. The pool must have only one to share.
    private static async Task<bool> SharesTransaction(DbPool pool, Statement? query = null, params object[] more)
    {
        const string Number = "select split_part(virtualxid, '/', 2)::bigint from pg_locks where locktype = 'virtualxid' and pid = pg_backend_pid()";
        var before = (await pool.ExecAsync(Number)).Rows[0].Get<long>(0);
        await Run(pool, query ?? ByKey, Burst, more);
        return (await pool.ExecAsync(Number)).Rows[0].Get<long>(0) - before < Burst / 2;
    }

    private Task UntilBlocked(string action = "") => Wait.Until(
        async () => (await Db.ExecAsync($"select {action} from pg_locks where relation = 'u'::regclass and not granted")).Rows.Count > 0, "a query waits for u");

    private DbPool Pool(DbOptions options = null) => new(Database.Dsn, new PoolOptions { MaxConnections = 2 }, options);
}

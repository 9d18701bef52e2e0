using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Pools;

internal sealed class RegistryTests() : PoolFixture(Engine.Sqlite)
{
    [Test]
    public async Task Racing_callers_get_one_pool_which_ends_with_the_registry()
    {
        var registry = new DbRegistry();
        registry.Add("Main", Database.Dsn);
        var pools = await Task.WhenAll(Enumerable.Range(0, 32).Select(_ => Task.Run(() => registry.Get("main"))));
        var pid = await Pid(pools.Distinct().Single());
        await registry.DisposeAsync();
        Assert.That(Support.Processes.IsAlive(pid), Is.False);
        Assert.Throws<ObjectDisposedException>(() => registry.Get("main"));
    }

    [Test]
    public async Task The_default_is_the_one_so_named_or_the_only_one_and_never_a_guess()
    {
        await using var registry = new DbRegistry();
        Assert.That(() => registry.Get(), Throws.TypeOf<AsyncDbException>().With.Message.Contains("call Add first"));
        registry.Add("orders", Database.Dsn);
        Assert.That(registry.Get(), Is.SameAs(registry.Get("orders")));
        registry.Add("audit", Database.Dsn);
        Assert.That(() => registry.Get(), Throws.TypeOf<AsyncDbException>().With.Message.Contains("audit, orders"));
        registry.Add("default", Database.Dsn);
        Assert.That(registry.Get(), Is.SameAs(registry.Get("default")).And.Not.SameAs(registry.Get("orders")));
    }

    [Test]
    public async Task Mistakes_are_told_where_they_are_made()
    {
        await using var registry = new DbRegistry();
        registry.Add("orders", Database.Dsn);
        Assert.That(() => registry.Get("order"), Throws.TypeOf<AsyncDbException>().With.Message.Contains("'order'. The known ones are orders."));
        Assert.That(() => registry.Get("Host=h;Password=secret"), Throws.TypeOf<AsyncDbException>().With.Message.Not.Contains("secret"));
        Assert.That(() => registry.Add("ORDERS", Database.Dsn), Throws.ArgumentException);
        Assert.That(() => registry.Add("other", Database.Dsn, new() { MaxWorkers = 0 }), Throws.InstanceOf<ArgumentException>());
    }

    [Test]
    public async Task Cached_goes_by_meaning_options_and_key()
    {
        await using var registry = new DbRegistry();
        static DbOptions Options(string sql, int tag = 1) => new() { OnConnectSql = [sql], Attributes = new Dictionary<string, object> { ["private_tag"] = tag } };
        var pool = registry.Cached(Database.Dsn, new(), Options("select 1"));
        Assert.That(registry.Cached($"Data Source={Database.FilePath};", null, Options("select 1")), Is.SameAs(pool));
        DbPool[] all =
        [
            pool,
            registry.Cached(Database.Dsn, null, Options("select 2")),
            registry.Cached(Database.Dsn, null, Options("select 1", tag: 2)),
            registry.Cached(Database.Dsn, new() { MaxWorkers = 2 }, Options("select 1")),
            registry.Cached(Database.Dsn, null, Options("select 1"), "key"),
            registry.Cached("sqlite::memory:", null, Options("select 1")),
        ];
        Assert.That(all.Distinct().Count(), Is.EqualTo(all.Length));
    }

    [Test]
    public async Task Cached_knows_the_spellings_of_a_path_and_does_not_guess_past_a_link()
    {
        await using var registry = new DbRegistry();
        int Count(params string[] paths) => paths.Select(path => registry.Cached($"sqlite:{path}")).Distinct().Count();
        var here = Environment.CurrentDirectory;
        Assert.That(Count("a/b.db", "./a/b.db", "a/./b.db", "a//b.db", $"{here}/a/b.db", $"{here}/./a//b.db"), Is.EqualTo(1));
        Assert.That(Count("a/b.db", "a/B.db", "a/link/../b.db", "/a/b.db"), Is.EqualTo(4));
    }

    [Test]
    public async Task Asking_again_leaves_a_transaction_alone_and_replaces_only_a_disposed_pool()
    {
        await using var registry = new DbRegistry();
        var pool = registry.Cached(Database.Dsn);
        await pool.InTransactionAsync(async scope =>
        {
            await Insert(scope, 1);
            Assert.That(registry.Cached(Database.Dsn), Is.SameAs(pool));
        });
        await pool.DisposeAsync();
        Assert.That(await registry.Cached(Database.Dsn).ExecAsync("select n from t").Scalar<int>(), Is.EqualTo(1));
    }
}

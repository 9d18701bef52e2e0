using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Pools;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Scopes;

internal sealed class AcrossTests() : PoolFixture(Engine.Postgres)
{
    private DbPool Memory() => Pool(options: new() { OnConnectSql = ["create table t (n)"] }, dsn: "sqlite::memory:");

    [Test]
    public async Task All_commit_or_all_roll_back()
    {
        IDbExecutor[] databases = [Memory(), PoolOf(1)];
        await DbScope.AcrossAsync(databases, scopes => Task.WhenAll(scopes.Select(scope => Insert(scope, 1))));
        Assert.ThrowsAsync<IOException>(() => DbScope.AcrossAsync(databases, async scopes =>
        {
            await Task.WhenAll(scopes.Select(scope => Insert(scope, 2)));
            throw new IOException();
        }));

        // The server's transaction has failed, which must show before the first commit.
        await DbScope.AcrossAsync(databases, async scopes =>
        {
            await Insert(scopes[0], 3);
            await Insert(scopes[1], 1).Fails(ErrorKind.Database);
        }).Fails(ErrorKind.TransactionAborted);
        Assert.That(await Task.WhenAll(databases.Select(Numbers)), Is.All.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_failure_between_commits_says_which_databases_committed()
    {
        Database.Execute("drop table t; create table t (n bigint unique deferrable initially deferred); insert into t values (1)");
        IDbExecutor[] databases = [Memory(), PoolOf(1), Memory()];
        var error = await DbScope.AcrossAsync(databases, scopes => Task.WhenAll(scopes.Select(scope => Insert(scope, 1))))
            .Fails(ErrorKind.Database, Outcome.Unknown, "these committed: 0. Database 1 did not commit");
        Assert.That(error.CommittedDatabases, Is.EqualTo([0]));
        Assert.That(((AsyncDbException)error.InnerException).Outcome, Is.EqualTo(Outcome.Failed));
        Assert.That((await Task.WhenAll(databases.Select(Numbers))).Select(rows => rows.Length), Is.EqualTo([1, 1, 0]));
    }

    [Test]
    public async Task Callers_who_list_the_databases_in_opposite_orders_do_not_deadlock()
    {
        var (first, second) = (Memory(), Memory());
        await Task.WhenAll(Enumerable.Range(0, 20).Select(n => DbScope.AcrossAsync(n % 2 == 0 ? [first, second] : [second, first], scopes => Insert(scopes[0], n))));
        Assert.That(await Numbers(first), Has.Length.EqualTo(10).And.All.Matches<int>(n => n % 2 == 0));
        Assert.That(() => DbScope.AcrossAsync([first, first], _ => Task.CompletedTask), Throws.ArgumentException);
    }

    private static Task<int[]> Numbers(IDbExecutor db) => db.ExecAsync("select n from t").Column<int>();
}

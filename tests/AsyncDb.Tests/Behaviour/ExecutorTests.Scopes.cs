namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task InTransaction_keeps_the_work_of_a_body_that_returns_and_not_of_one_that_throws()
    {
        Assert.That(await Db.InTransactionAsync(scope => scope.ExecAsync("insert into t(k) values (1) returning k").Scalar<int>()), Is.EqualTo(1));
        var failing = Db.InTransactionAsync(async scope =>
        {
            await scope.ExecAsync("insert into t(k) values (2)");
            throw new FormatException();
        });

        await Assert.ThatAsync(() => failing, Throws.TypeOf<FormatException>());
        Assert.That(await Keys(), Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_scope_keeps_its_work_only_if_it_commits([Values] bool commits)
    {
        await using (var scope = await Db.BeginScopeAsync())
        {
            await scope.ExecAsync("insert into t(k) values (1)");
            await (commits ? scope.CommitAsync() : Task.CompletedTask);
        }

        Assert.That(await Keys(), Has.Length.EqualTo(commits ? 1 : 0));
    }
}

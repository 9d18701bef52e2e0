namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    // Called as static methods, since C# would pick the executor's own. DeploymentTests has the calls from F#.
    [Test]
    public async Task The_forms_that_take_an_array_pass_on_arguments_token_and_caller()
    {
        var batch = new StatementBatch();
        ArrayArgumentExtensions.Add(batch, "insert into t(k) values (?)", [1]);
        await Db.ExecBatchAsync(batch);
        await ArrayArgumentExtensions.ExecAsync(Db, "insert into t(k) values (?)", [2]);
        await Db.FuncInTransactionAsync<long>(
            static (WorkerTransaction transaction) => ArrayArgumentExtensions.Exec(transaction, "insert into t(k) values (?)", [3]).RowsAffected);
        var keys = ArrayArgumentExtensions.StreamAsync(Db, "select k from t where k < ? order by k", [4]).Select(row => row.Get<int>(0));

        Assert.That(await keys.ToListAsync(), Is.EqualTo(new[] { 1, 2, 3 }));
        Assert.That(await ArrayArgumentExtensions.FuncAsync<int>(Db, static (int n) => -n, [4]), Is.EqualTo(-4));
        Assert.CatchAsync<OperationCanceledException>(() => ArrayArgumentExtensions.ExecAsync(Db, "select 1", [], new(canceled: true)));
        await Fails(db => ArrayArgumentExtensions.ExecAsync(db, "nonsense", []), ErrorKind.Database, saying: "ExecutorTests.Arrays.cs");
    }
}

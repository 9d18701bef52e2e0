using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Cancellation;

[Parallelizable]
public class FunctionCancellationTests
{
    [Test]
    public async Task A_function_stops_through_its_token([Values] Engine engine) =>
        await CancelOnceStarted(engine, IsCancelled, async (WorkerContext context) =>
        {
            context.Emit();
            await Task.Delay(Timeout.Infinite, context.CancellationToken);
        });

    [Test]
    public async Task A_function_that_finishes_in_spite_of_the_cancel_reports_its_result() =>
        await CancelOnceStarted(Engine.Sqlite, async call => Assert.That(await call, Is.EqualTo(7)), (WorkerContext context) =>
        {
            context.Emit();
            context.CancellationToken.WaitHandle.WaitOne();
            return 7;
        });

    [Test]
    public async Task A_function_that_has_written_is_interrupted_but_not_called_cancelled([Values] Engine engine) =>
        await CancelOnceStarted(engine, call => Fails(call, ErrorKind.Database, Outcome.Unknown, naming: "cancelled"), (WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "insert into t(k) values (1)";
            command.ExecuteNonQuery();
            context.Emit();
            command.CommandText = Spin;
            return command.ExecuteScalar();
        });

    [Test]
    public async Task A_cancel_that_is_not_obeyed_within_the_grace_kills_the_worker([Values] Engine engine)
    {
        using var stop = new CancellationTokenSource();
        await using var rig = await OpenAsync(engine, Patient with { CancelGrace = TimeSpan.FromMilliseconds(200), OnEvent = _ => stop.Cancel() });
        var deaf = rig.Db.FuncAsync(
            (WorkerContext context) =>
            {
                context.Emit();
                Thread.Sleep(Timeout.Infinite);
            },
            default,
            stop.Token);
        var behind = rig.Db.ExecAsync(Insert, [1]);

        await Fails(deaf, ErrorKind.Timeout, Outcome.Unknown, fatal: true, naming: "DbOptions.CancelGrace");
        await Fails(behind, ErrorKind.Timeout, null, fatal: true);
        await rig.Db.Completion;
        Assert.That(Support.Processes.IsGone(rig.WorkerId));
        Assert.That(rig.Keys, Is.Empty);
    }

    private static async Task CancelOnceStarted(Engine engine, Func<Task<object>, Task> check, Delegate function)
    {
        using var stop = new CancellationTokenSource();
        await using var rig = await OpenAsync(engine, Patient with { OnEvent = _ => stop.Cancel() });
        await check(rig.Db.FuncAsync<object>(function, default, stop.Token));
        await rig.AssertWorksAsync();
    }
}

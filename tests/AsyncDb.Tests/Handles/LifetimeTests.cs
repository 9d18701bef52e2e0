using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using OsProcesses = AsyncDb.Tests.Support.Processes;

namespace AsyncDb.Tests.Handles;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class LifetimeTests(Engine engine) : HandleSuite(engine)
{
    [Test]
    public async Task Disposing_finishes_the_queue_rolls_back_and_waits_for_the_exit([Values] bool blocking)
    {
        var db = Open();
        Task[] queue = [.. Enumerable.Range(0, 5).Select(key => Insert(db, key)), db.BeginWorkAsync(), Insert(db, 99)];
        await (blocking ? Task.Run(db.Dispose) : db.DisposeAsync().AsTask());

        Assert.That(queue.Append(db.Completion).Select(request => request.Status), Is.All.EqualTo(TaskStatus.RanToCompletion));
        Assert.That(OsProcesses.IsGone(db.WorkerProcessId.Value));
        Assert.That(StoredKeys, Is.EqualTo(Enumerable.Range(0, 5)));

        db.Kill();
        await db.DisposeAsync();
        var late = db.PingAsync();
        Assert.That(late.IsCompleted);
        await late.Fails(ErrorKind.Closed, Outcome.NotRun, "disposed");
        await db.StreamAsync("select 1").CountAsync().AsTask().Fails(ErrorKind.Closed, Outcome.NotRun);
        await db.ExecManyAsync("select ?", [[1]]).Fails(ErrorKind.Closed, Outcome.NotRun);
    }

    [Test]
    public async Task A_worker_that_exits_fails_the_queue_with_its_code_its_stderr_and_true_outcomes()
    {
        var db = Open();
        Task[] queue = [Insert(db, 1), db.FuncAsync<object>(ExitNoisily), Insert(db, 2), db.PingAsync()];

        await queue[0];
        var error = await queue[1].Fails(ErrorKind.WorkerDied, Outcome.Unknown, "last words");
        await queue[2].Fails(ErrorKind.WorkerDied, Outcome.NotRun, "last words");
        await queue[3].Fails(ErrorKind.WorkerDied, Outcome.NotRun);
        await db.Completion;
        await db.PingAsync().Fails(ErrorKind.Closed, Outcome.NotRun, "code 42");

        Assert.That(error.Message, Does.Contain("code 42").And.Contain($"process {db.WorkerProcessId}").And.Contain("LifetimeTests.cs"));
        Assert.That((error.IsFatal, OsProcesses.IsGone(db.WorkerProcessId.Value)), Is.EqualTo((true, true)));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));

        static void ExitNoisily()
        {
            Console.Error.WriteLine("last words");
            Environment.Exit(42);
        }
    }

    [Test]
    public async Task A_worker_killed_while_idle_is_noticed_and_its_transaction_is_gone()
    {
        var fatal = new TaskCompletionSource<AsyncDbException>();
        var db = Open(new() { OnError = fatal.SetResult });
        await Task.WhenAll(db.BeginWorkAsync(), Insert(db, 1));
        OsProcesses.Signal(db.WorkerProcessId.Value, Signal.Kill);

        var error = await fatal.Task.WaitAsync(Wait.Limit);
        await db.CommitAsync().Fails(ErrorKind.Closed, Outcome.NotRun, "SIGKILL");
        Assert.That((error.Kind, error.IsFatal, StoredKeys.Count), Is.EqualTo((ErrorKind.WorkerDied, true, 0)));
    }

    [Test]
    public async Task Kill_ends_a_dispose_that_waits_for_an_endless_query()
    {
        var db = Open();
        await db.PingAsync();
        var (running, disposal) = (db.ExecAsync(Endless), db.DisposeAsync().AsTask());
        db.Kill();

        await running.Fails(ErrorKind.WorkerDied, saying: "Kill");
        await disposal.WaitAsync(Wait.Limit);
        Assert.That(OsProcesses.IsGone(db.WorkerProcessId.Value));
    }

    [Test]
    public async Task A_function_that_closes_the_connection_ends_the_handle()
    {
        var db = Open();
        var error = await db.FuncAsync<object>((WorkerContext context) => context.Connection.Close()).Fails(ErrorKind.ConnectionLost, Outcome.Unknown);

        Assert.That(error.IsFatal);
        await db.Completion.WaitAsync(Wait.Limit);
    }

    [Test]
    public async Task Large_requests_and_large_replies_pass_each_other()
    {
        var blob = new byte[3 << 20];
        new Random(1).NextBytes(blob);
        var echoes = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => Db.ExecAsync("select ?", [blob]).Scalar<byte[]>()));

        Assert.That(echoes.All(echo => echo.AsSpan().SequenceEqual(blob)));
    }

    [Test]
    public async Task A_queue_longer_than_the_window_runs_in_order()
    {
        await Task.WhenAll(Db.BeginWorkAsync(), Insert(Db, 0));
        var steps = await Task.WhenAll(Enumerable.Range(0, 5000).Select(key => Db.ExecAsync("update t set k = k + 1 where k = ?", [key])));

        Assert.That(steps.Sum(step => step.RowsAffected), Is.EqualTo(5000));
    }

    [Test]
    public async Task More_texts_than_the_pipe_remembers_each_keep_their_own_columns()
    {
        var numbers = Enumerable.Range(0, 1100).Concat(Enumerable.Range(0, 100)).ToList();
        var results = await Task.WhenAll(numbers.Select(number => Db.ExecAsync($"select {number} as c{number}")));

        Assert.That(results.Select(result => (result.Columns[0].Name, result.Scalar<int>())), Is.EqualTo(numbers.Select(number => ($"c{number}", number))));
    }
}

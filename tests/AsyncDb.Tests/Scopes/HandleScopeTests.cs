using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Pools;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Scopes;

internal sealed class HandleScopeTests() : PoolFixture(Engine.Sqlite)
{
    [Test]
    public async Task A_scope_at_work_is_waited_for_however_long_it_takes()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { StallTimeout = Ms(500) });
        await using var scope = await db.BeginScopeAsync();
        var (slow, waiter) = (scope.FuncAsync(static () => Thread.Sleep(1200)), Insert(db, 1));
        await Task.WhenAll(slow, scope.CommitAsync(), waiter);
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task Another_flow_outwaits_a_scope_that_is_idle()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new() { StallTimeout = Ms(50) });
        var (begun, mayEnd) = (new TaskCompletionSource(), new TaskCompletionSource());
        var work = db.InTransactionAsync(async _ =>
        {
            begun.SetResult();
            await Insert(db, 1).Fails(ErrorKind.Usage);
            await mayEnd.Task;
        });
        await begun.Task;
        await db.ExecAsync(new Statement("select 1") { Timeout = Ms(400) }).Fails(ErrorKind.Timeout, Outcome.NotRun, "Statement.Timeout");
        mayEnd.SetResult();
        await work;
    }

    [Test]
    public async Task Disposing_the_handle_lets_a_working_scope_finish()
    {
        var db = await DbHandle.OpenAsync(Database.Dsn);
        var work = db.InTransactionAsync(async scope =>
        {
            await Insert(scope, 1);
            await Insert(scope, 2);
        });
        await Task.WhenAll(Insert(db, 3), db.DisposeAsync().AsTask(), work);
        Assert.That(Stored, Is.EqualTo([1, 2, 3]));
    }

    [Test]
    public async Task Disposing_the_handle_rolls_back_a_scope_that_is_never_ended()
    {
        var db = await DbHandle.OpenAsync(Database.Dsn, new() { StallTimeout = Ms(50) });
        var scope = await Task.Run(() => db.BeginScopeAsync());
        await Insert(scope, 1);
        var waiter = Insert(db, 2);
        await db.DisposeAsync();
        await waiter.Fails(ErrorKind.Closed, Outcome.NotRun, "never ended");
        await scope.CommitAsync().Fails(ErrorKind.Closed, Outcome.NotRun);
        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_fatal_error_answers_those_who_wait_for_a_scope()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        await using var scope = await db.BeginScopeAsync();
        var (waiter, begin) = (Insert(db, 1), db.BeginScopeAsync());
        db.Kill();
        await db.Completion;
        await waiter.Fails(ErrorKind.Closed, Outcome.NotRun, "Kill");
        await begin.Fails(ErrorKind.Closed, Outcome.NotRun, "Kill");
    }

    [Test]
    public async Task A_scope_is_refused_inside_BeginWork_and_leaves_that_transaction_alone()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        await db.BeginWorkAsync();
        await Insert(db, 1);
        await db.BeginScopeAsync().Fails(ErrorKind.Usage, Outcome.NotRun, "open already");
        await db.CommitAsync();
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task A_transaction_that_SQLite_ends_takes_every_scope_in_it_along()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        await db.InTransactionAsync(async outer =>
        {
            await Insert(outer, 1);
            await outer.InTransactionAsync(inner => inner.ExecAsync("insert or rollback into t values (1)")).Fails(ErrorKind.Database);
            await Insert(outer, 2).Fails(ErrorKind.TransactionAborted);
        }).Fails(ErrorKind.TransactionAborted);
        await Insert(db, 3);
        Assert.That(Stored, Is.EqualTo([3]));
    }

    [Test]
    public async Task The_body_runs_on_the_callers_context()
    {
        await using var db = await DbHandle.OpenAsync(Database.Dsn);
        var (queue, previous) = (new CallbackQueue(), SynchronizationContext.Current);
        SynchronizationContext.SetSynchronizationContext(queue);
        var work = db.InTransactionAsync(_ => Task.FromResult(Environment.CurrentManagedThreadId));
        while (!work.IsCompleted)
        {
            queue.Pump(Ms(10));
        }

        SynchronizationContext.SetSynchronizationContext(previous);
        Assert.That(work.Result, Is.EqualTo(Environment.CurrentManagedThreadId));
    }
}

using System.Data;
using System.Runtime.CompilerServices;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Scopes;

public enum Source
{
    Handle,
    PoolOfOne,
    Pool,
    Lease,
}

[TestFixture(Engine.Sqlite, Source.Handle)]
[TestFixture(Engine.Sqlite, Source.PoolOfOne)]
[TestFixture(Engine.Sqlite, Source.Pool)]
[TestFixture(Engine.Postgres, Source.PoolOfOne)]
[TestFixture(Engine.Postgres, Source.Lease)]
[Parallelizable]
internal sealed class ScopeTests(Engine engine, Source source)
{
    private const string ManyRows = "with recursive n(i) as (select 1 union all select i + 1 from n where i < 100000000) select i from n";

    private TestDatabase _database;
    private IAsyncDisposable _owner;
    private DbLease _lease;
    private IDbExecutor _db;

    private List<long> Stored => _database.Column<long>("select n from t order by n");

    [OneTimeSetUp]
    public async Task Open()
    {
        _database = TestDatabase.Create(engine);
        _database.Execute("create table t (n bigint primary key)");
        var options = new DbOptions { StallTimeout = TimeSpan.FromSeconds(2) };
        _db = source == Source.Handle
            ? await DbHandle.OpenAsync(_database.Dsn, options)
            : new DbPool(_database.Dsn, new() { MaxWorkers = source == Source.Pool ? 3 : 1 }, options);
        _owner = (IAsyncDisposable)_db;
        if (source == Source.Lease)
        {
            _lease = await ((DbPool)_db).LeaseAsync();
            _db = _lease.Handle;
        }
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await (_lease?.DisposeAsync() ?? default);
        await _owner.DisposeAsync();
        _database.Dispose();
    }

    [SetUp]
    public Task Empty() => _db.ExecAsync("delete from t");

    [Test]
    public async Task Only_a_commit_makes_writes_last()
    {
        await using (var scope = await _db.BeginScopeAsync())
        {
            await Insert(scope, 1);
            Assert.That(Stored, Is.Empty);
            await scope.CommitAsync();
        }

        await using (var scope = await _db.BeginScopeAsync())
        {
            await Insert(scope, 2);
        }

        await using (var scope = await _db.BeginScopeAsync())
        {
            await Insert(scope, 3);
            await scope.RollbackAsync();
            await scope.RollbackAsync();
        }

        await Insert(_db, 4);
        Assert.That(Stored, Is.EqualTo([1, 4]));
    }

    [Test]
    public async Task A_commit_follows_requests_that_were_not_awaited()
    {
        var count = await _db.InTransactionAsync(scope => Task.FromResult(Enumerable.Range(1, 200).Select(n => Insert(scope, n)).ToList().Count));
        Assert.That(Stored, Has.Count.EqualTo(count));
    }

    [Test]
    public async Task A_body_that_left_a_commit_under_way_is_not_run_again()
    {
        var runs = 0;
        await _db.InTransactionAsync(new ScopeOptions { MaxRetries = 3 }, async scope =>
        {
            await Insert(scope, ++runs);
            var conflict = new AsyncDbException(new ErrorInfo(ErrorKind.Database, Outcome.Failed, "Another database had a conflict.") { SqlState = "40001" }, new(string.Empty, 0));
            _ = scope.CommitAsync();
            throw conflict;
        }).Fails(ErrorKind.Database, saying: "conflict");
        Assert.That(Stored, Is.EqualTo([1]));
    }

    [Test]
    public async Task Another_callers_write_survives_the_scopes_rollback()
    {
        Task other = null;
        Assert.ThrowsAsync<InvalidOperationException>(() => _db.InTransactionAsync(async scope =>
        {
            await Insert(scope, 1);
            other = Insert(_db, 2);
            await Insert(scope, 3);
            throw new InvalidOperationException();
        }));
        await other;
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task Plain_writes_never_fall_into_racing_scopes()
    {
        var scopes = Enumerable.Range(0, 3).Select(caller => Task.Run(async () =>
        {
            for (var round = 1; round <= 40; round++)
            {
                await using var scope = await _db.BeginScopeAsync();
                await Insert(scope, -((caller * 100) + round));
            }
        }));
        var writers = Enumerable.Range(0, 3).Select(caller => Task.Run(async () =>
        {
            for (var round = 0; round < 10; round++)
            {
                await Task.WhenAll(Enumerable.Range(0, 5).Select(n => Insert(_db, (caller * 50) + (round * 5) + n)));
            }
        }));
        await Task.WhenAll(scopes.Concat(writers));
        Assert.That(Stored, Is.EqualTo(Enumerable.Range(0, 150)));
    }

    [Test]
    public async Task Awaiting_the_source_inside_its_scope_is_an_error_that_names_the_cause()
    {
        await using var scope = await _db.BeginScopeAsync();
        await Insert(_db, 1).Fails(ErrorKind.Usage, Outcome.NotRun, "own transaction scope from ScopeTests.cs");
        await Insert(scope, 2);
        await scope.CommitAsync();
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_waiting_request_or_begin_can_be_cancelled()
    {
        using var stop = new CancellationTokenSource();
        await using (var scope = await _db.BeginScopeAsync())
        {
            var (insert, begin) = (_db.ExecAsync("insert into t values (1)", [], stop.Token), _db.BeginScopeAsync(stop.Token));
            await stop.CancelAsync();
            Assert.CatchAsync<OperationCanceledException>(() => insert);
            Assert.CatchAsync<OperationCanceledException>(() => begin);
        }

        await Insert(_db, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task Nested_scopes_are_savepoints_and_take_turns()
    {
        await _db.InTransactionAsync(async outer =>
        {
            await Insert(outer, 1);
            var failing = outer.InTransactionAsync(async inner =>
            {
                await inner.InTransactionAsync(innermost => Insert(innermost, 2));
                await Insert(inner, 1);
            });
            var passing = outer.InTransactionAsync(inner => Insert(inner, 3));
            var plain = Insert(outer, 4);
            await failing.Fails(ErrorKind.Database);
            await Task.WhenAll(passing, plain);
        });
        Assert.That(Stored, Is.EqualTo([1, 3, 4]));
    }

    [Test]
    public async Task A_commit_with_a_nested_scope_still_open_commits_nothing()
    {
        await using var outer = await _db.BeginScopeAsync();
        await Insert(outer, 1);
        await using var inner = await outer.BeginScopeAsync();
        await Insert(inner, 2);
        await outer.CommitAsync().Fails(ErrorKind.Usage, Outcome.Failed, "nested scope");
        await Insert(inner, 3).Fails(ErrorKind.Closed);
        await Insert(_db, 4);
        Assert.That(Stored, Is.EqualTo([4]));
    }

    [Test]
    public async Task An_ended_scope_refuses_everything()
    {
        var scope = await _db.BeginScopeAsync();
        await scope.CommitAsync();
        await Insert(scope, 1).Fails(ErrorKind.Closed);
        await scope.BeginScopeAsync().Fails(ErrorKind.Closed);
        await scope.CommitAsync().Fails(ErrorKind.Usage);
        await scope.RollbackAsync().Fails(ErrorKind.Usage);
        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_cancelled_commit_rolls_back()
    {
        var scope = await _db.BeginScopeAsync();
        await Insert(scope, 1);
        Assert.CatchAsync<OperationCanceledException>(() => scope.CommitAsync(new CancellationToken(canceled: true)));
        await Insert(_db, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [TestCase("commit")]
    [TestCase("rollback")]
    [TestCase("insert into t values (2); commit")]
    public async Task Sql_cannot_end_a_scopes_transaction(string sql)
    {
        await using (var scope = await _db.BeginScopeAsync())
        {
            await Insert(scope, 1);
            await scope.ExecAsync(sql).Fails(ErrorKind.Usage, Outcome.NotRun);
            await Insert(scope, 3);
        }

        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task The_commit_after_a_functions_commit_does_not_deny_what_is_stored()
    {
        await using var scope = await _db.BeginScopeAsync();
        await Insert(scope, 1);
        await scope.FuncAsync(static (WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "commit";
            command.ExecuteNonQuery();
        }).Fails(ErrorKind.Usage, Outcome.Unknown);
        var refusal = Assert.CatchAsync<AsyncDbException>(() => scope.CommitAsync());
        Assert.That(refusal.Outcome, Is.EqualTo(Stored.Count > 0 ? Outcome.Unknown : Outcome.Failed));
    }

    [Test]
    public async Task Writes_after_a_function_that_ended_the_transaction_are_refused()
    {
        await using (var scope = await _db.BeginScopeAsync())
        {
            var function = scope.FuncAsync(static (WorkerContext context) =>
            {
                using var command = context.Connection.CreateCommand();
                command.CommandText = "rollback";
                command.ExecuteNonQuery();
            });
            var insert = Insert(scope, 1);
            await function.Fails(ErrorKind.Usage, Outcome.Unknown);
            await insert.Fails(ErrorKind.TransactionAborted);
        }

        Assert.That(Stored, Is.Empty);
    }

    [Test]
    public async Task A_read_only_scope_refuses_writes_and_leaves_the_session_writable()
    {
        await using (var scope = await _db.BeginScopeAsync(new ScopeOptions { ReadOnly = true, IsolationLevel = IsolationLevel.Serializable }))
        {
            await Insert(scope, 1).Fails(ErrorKind.Database);
        }

        await using (var scope = await _db.BeginScopeAsync())
        {
            await scope.BeginScopeAsync(new ScopeOptions { ReadOnly = true }).Fails(ErrorKind.Usage);
        }

        await Insert(_db, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_scopes_callbacks_do_not_wait_for_those_of_its_waiters()
    {
        var (outside, inside) = (new TaskCompletionSource<bool>(), new TaskCompletionSource<bool>());
        await using (var scope = await _db.BeginScopeAsync())
        {
            _db.Exec("insert into t values (1)", [], reply => outside.SetResult(reply.IsSuccess));
            scope.Exec("select 1", [], reply => inside.SetResult(reply.IsSuccess));
            Assert.That(await inside.Task, Is.True);
        }

        Assert.That(await outside.Task, Is.True);
    }

    [Test]
    public async Task A_stream_that_was_left_open_does_not_hold_up_the_rollback()
    {
        var scope = await _db.BeginScopeAsync();
        await Insert(scope, 1);
        var rows = scope.StreamAsync(ManyRows).GetAsyncEnumerator();
        Assert.That(await rows.MoveNextAsync(), Is.True);
        await scope.DisposeAsync();
        await rows.MoveNextAsync().AsTask().Fails(ErrorKind.Closed);
        await Insert(_db, 2);
        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public async Task A_dropped_scope_is_rolled_back_once_it_is_collected()
    {
        await BeginAndDrop();
        var insert = Insert(_db, 2);
        await Wait.Until(() => Collect() && insert.IsCompleted, "the scope is collected");
        await insert;
        Assert.That(Stored, Is.EqualTo([2]));
    }

    internal static bool Collect()
    {
        GC.Collect();
        GC.WaitForPendingFinalizers();
        return true;
    }

    private static Task<DbResult> Insert(IDbExecutor db, long n) => db.ExecAsync("insert into t values (?)", [n]);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private async Task BeginAndDrop() => await Insert(await _db.BeginScopeAsync(), 1);
}

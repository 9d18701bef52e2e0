using System.Runtime.InteropServices;
using AsyncDb.Tests.Support;
using static AsyncDb.Tests.Faults.Rig;

namespace AsyncDb.Tests.Limits;

[Parallelizable]
public class LimitTests
{
    private const int Limit = 100_000;

    [Test]
    public async Task A_message_past_its_limit_is_refused_in_either_direction([Values] Engine engine)
    {
        const string Option = "DbOptions.MaxMessageBytes";
        await using var rig = await OpenAsync(engine, Patient with { MaxMessageBytes = Limit });
        var (fits, large) = (new string('x', Limit - 100), new string('x', Limit + 1));
        Assert.That((await rig.Db.ExecAsync("select ?", [fits])).Scalar<string>(), Is.EqualTo(fits));

        await Fails(rig.Db.ExecAsync("insert into t values (1, ?)", [large]), ErrorKind.Limit, Outcome.NotRun, naming: Option);
        await Fails(rig.Db.ExecAsync($"select '{large}'"), ErrorKind.Limit, Outcome.NotRun, naming: Option);
        await Fails(rig.Db.ExecManyAsync("insert into t values (?, ?)", [[1, fits], [2, large]]), ErrorKind.Limit, null, naming: Option);
        await Fails(rig.Db.ExecAsync("select v, v from (select ? as v) s", [fits]), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await Fails(rig.Db.StreamAsync("select v, v from (select ? as v) s", [fits]).CountAsync().AsTask(), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await Fails(rig.Db.FuncAsync(() => new byte[Limit + 1]), ErrorKind.Limit, Outcome.Unknown, naming: Option);
        await Fails(rig.Db.FuncAsync((WorkerContext context) => context.Emit(new byte[Limit + 1])), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await rig.AssertWorksAsync();
        Assert.That(rig.Keys, Is.Empty);
    }

    [Test]
    public async Task A_result_past_its_limit_stops_the_query_but_can_be_streamed([Values] Engine engine)
    {
        const string Option = "DbOptions.MaxResultBytes";
        await using var rig = await OpenAsync(engine, Patient with { MaxResultBytes = Limit });
        Assert.That((await rig.Db.ExecAsync(Numbers(5000))).Rows, Has.Count.EqualTo(5000));
        await Fails(rig.Db.ExecAsync(Endless), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await Fails(rig.Db.ExecAsync(string.Join(';', Enumerable.Repeat(Numbers(5000), 10))), ErrorKind.Limit, Outcome.Failed, naming: Option);
        Assert.That(await rig.Db.StreamAsync(Numbers(Limit)).CountAsync(), Is.EqualTo(Limit));
    }

    [Test]
    public async Task A_write_whose_result_is_too_large_is_not_said_to_have_failed([Values] Engine engine)
    {
        await using var rig = await OpenAsync(engine, Patient with { MaxResultBytes = Limit });
        await Fails(rig.Db.ExecAsync($"insert into t(k) {Numbers(20_000)} returning k"), ErrorKind.Limit, Outcome.Unknown, naming: "ran to its end");
        Assert.That(rig.Keys, Has.Count.EqualTo(20_000));
    }

    [Test]
    public async Task A_full_queue_refuses_requests_until_there_is_capacity()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedBytes = Limit });
        using var stop = new CancellationTokenSource();
        var spin = rig.Db.ExecAsync(Spin, default, stop.Token);
        var writes = Enumerable.Range(0, 11).Select(key => rig.Db.ExecAsync("insert into t values (?, ?)", [key, new string('x', (Limit / 10) - 500)])).ToArray();
        Assert.That((await Fails(writes[10], ErrorKind.Limit, Outcome.NotRun, naming: "DbOptions.MaxQueuedBytes")).IsTransient);

        var capacity = rig.Db.WaitForCapacityAsync();
        await IsCancelled(rig.Db.WaitForCapacityAsync(new CancellationToken(canceled: true)));
        Assert.That(capacity.IsCompleted, Is.False);
        stop.Cancel();
        await IsCancelled(spin);
        await capacity;
        await rig.Db.ExecAsync(Insert, [10]);
        Assert.That(rig.Keys, Is.EqualTo(Enumerable.Range(0, 11)));
    }

    [Test]
    public async Task A_full_queue_still_takes_the_bounds_of_a_transaction()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedBytes = Limit });
        using var stop = new CancellationTokenSource();
        var spin = rig.Db.ExecAsync(Spin, default, stop.Token);
        while (!rig.Db.PingAsync().IsFaulted)
        {
        }

        Task[] bounds = [rig.Db.BeginWorkAsync(), rig.Db.CommitAsync(), rig.Db.RollbackAsync()];
        stop.Cancel();
        await IsCancelled(spin);
        await Task.WhenAny(Task.WhenAll(bounds));
        Assert.That(bounds, Has.All.Property(nameof(Task.IsCompletedSuccessfully)).True);
    }

    [Test]
    public async Task A_producer_that_waits_for_capacity_is_never_refused()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedBytes = Limit });
        List<Task> queries = [];
        while (queries.Count < 20_000)
        {
            await rig.Db.WaitForCapacityAsync();
            queries.Add(rig.Db.ExecAsync("select 1"));
        }

        await Task.WhenAny(Task.WhenAll(queries));
        Assert.That(queries.Count(query => query.IsFaulted), Is.Zero);
    }

    [Test]
    public async Task A_request_that_no_wait_can_make_fit_is_not_called_transient()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedBytes = Limit });
        var error = await Fails(rig.Db.ExecAsync("select ?", [new byte[Limit]]), ErrorKind.Limit, Outcome.NotRun, naming: "DbOptions.MaxQueuedBytes");
        Assert.That(error.IsTransient, Is.False);
    }

    [Test]
    public async Task The_wait_for_capacity_ends_with_the_handle()
    {
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedBytes = Limit });
        var spin = rig.Db.ExecAsync($"{Spin} where ? is not null", [new byte[Limit * 3 / 4]]);
        var capacity = rig.Db.WaitForCapacityAsync();
        Assert.That(capacity.IsCompleted, Is.False);
        rig.Db.Kill();
        await capacity;
        await Fails(spin, ErrorKind.WorkerDied, null, fatal: true);
    }

    [Test]
    public async Task A_value_that_is_nested_too_deeply_is_refused_in_either_direction()
    {
        await using var rig = await OpenAsync(Engine.Sqlite);
        var cycle = new object[1];
        cycle[0] = cycle;
        Assert.That(await rig.Db.FuncAsync<object>((object value) => value, [Nest(32)]), Is.EqualTo(Nest(32)));
        await Fails(rig.Db.FuncAsync((object value) => value, [Nest(33)]), ErrorKind.Limit, Outcome.NotRun, naming: "nesting depth");
        await Fails(rig.Db.FuncAsync((object value) => value, [cycle]), ErrorKind.Limit, Outcome.NotRun, naming: "nesting depth");
        await Fails(rig.Db.FuncAsync(Nest, [33]), ErrorKind.Limit, Outcome.Unknown, naming: "nesting depth");
    }

    [Test]
    public async Task Events_that_nobody_takes_stop_the_function_that_emits_them()
    {
        var (loop, heard) = (new CallbackQueue(), 0);
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { MaxQueuedEvents = 100, CallbackContext = loop, OnEvent = _ => heard++ });
        var flood = rig.Db.FuncAsync((WorkerContext context) =>
        {
            for (; ; context.CancellationToken.ThrowIfCancellationRequested())
            {
                context.Emit(1);
            }
        });
        await Fails(flood, ErrorKind.Limit, Outcome.Unknown, naming: "DbOptions.MaxQueuedEvents");
        loop.Pump();
        Assert.That(heard, Is.EqualTo(100));
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task No_more_statements_stay_prepared_than_the_cache_holds([Values] Engine engine, [Values(0, 8)] int size)
    {
        await using var rig = await OpenAsync(engine, Patient with { StatementCacheSize = size });

        // More texts than the worker knows by number, and then the first ones again.
        var numbers = Enumerable.Range(0, 1100).Concat(Enumerable.Range(0, 20)).ToArray();
        var results = await Task.WhenAll(numbers.Select(number => rig.Db.ExecAsync($"select {number} as cached")));
        Assert.That(results.Select(result => result.Scalar<int>()), Is.EqualTo(numbers));

        var prepared = engine == Engine.Sqlite
            ? await rig.Db.FuncAsync<int>(CountCachedStatements)
            : (await rig.Db.ExecAsync("select count(*) from pg_prepared_statements where statement like '%cached'")).Scalar<int>();
        Assert.That(prepared, Is.InRange(size - 1, size));
    }

    [Test]
    public async Task A_request_for_more_memory_than_the_worker_may_have_is_refused()
    {
        const string Option = "WorkerTemplate.MemoryLimitBytes";
        await using var rig = await OpenAsync(Engine.Sqlite, Patient with { Template = new() { MemoryLimitBytes = 200 << 20 } });
        await Fails(rig.Db.ExecAsync("select length(randomblob(300000000))"), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await Fails(rig.Db.FuncAsync(() => new byte[300 << 20].Length), ErrorKind.Limit, Outcome.Failed, naming: Option);
        await rig.AssertWorksAsync();
    }

    [Test]
    public async Task A_worker_that_grows_past_its_memory_limit_is_stopped([Values] Engine engine)
    {
        await using var rig = await OpenAsync(engine, Patient with { Template = new() { MemoryLimitBytes = 200 << 20 } });
        var leak = rig.Db.FuncAsync(() =>
        {
            var filler = new byte[1 << 20];
            for (var megabytes = 0; megabytes < 300; megabytes++)
            {
                Marshal.Copy(filler, 0, Marshal.AllocHGlobal(filler.Length), filler.Length);
            }

            Thread.Sleep(Timeout.Infinite);
        });
        await Fails(leak, ErrorKind.Limit, Outcome.Unknown, fatal: true, naming: "WorkerTemplate.MemoryLimitBytes");
    }

    [Test]
    public async Task An_argument_or_a_row_too_large_for_the_memory_limit_names_it([Values] Engine engine, [Values] bool asArgument)
    {
        const int Bytes = 110 << 20;
        await using var rig = await OpenAsync(engine, Patient with { Template = new() { MemoryLimitBytes = 100 << 20 } });
        var error = await Throws<AsyncDbException>(asArgument
            ? rig.Db.ExecAsync("select length(?)", [new byte[Bytes]])
            : rig.Db.ExecAsync(engine == Engine.Sqlite ? $"select zeroblob({Bytes})" : $"select repeat(repeat('x', 1024), {Bytes / 1024})"));
        Assert.That(error.Kind, Is.EqualTo(ErrorKind.Limit), error.Message);
        Assert.That(error.Message, Does.Contain("WorkerTemplate.MemoryLimitBytes"));
        await (error.IsFatal ? rig.Db.Completion : rig.AssertWorksAsync());
    }

    private static object Nest(int depth) => depth == 0 ? 1 : new[] { Nest(depth - 1) };

    private static int CountCachedStatements(WorkerContext context)
    {
        var (db, count) = (((Microsoft.Data.Sqlite.SqliteConnection)context.Connection).Handle.DangerousGetHandle(), 0);
        for (var statement = NextStatement(db, 0); statement != 0; statement = NextStatement(db, statement))
        {
            count += Marshal.PtrToStringUTF8(TextOf(statement)).EndsWith("cached", StringComparison.Ordinal) ? 1 : 0;
        }

        return count;
    }

    [DllImport("e_sqlite3", EntryPoint = "sqlite3_next_stmt")]
    private static extern nint NextStatement(nint db, nint statement);

    [DllImport("e_sqlite3", EntryPoint = "sqlite3_sql")]
    private static extern nint TextOf(nint statement);
}

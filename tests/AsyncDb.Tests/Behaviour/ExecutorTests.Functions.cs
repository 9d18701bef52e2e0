using System.Linq.Expressions;

namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task A_function_runs_in_another_process() =>
        Assert.That(await Db.FuncAsync<int>(() => Environment.ProcessId), Is.Positive.And.Not.EqualTo(Environment.ProcessId));

    [Test]
    public async Task A_function_is_a_static_method_or_a_lambda_sync_or_async()
    {
        Assert.That(await Db.FuncAsync<string>((Func<int, string>)Overloaded, [1]), Is.EqualTo("int 1"));
        Assert.That(await Db.FuncAsync<string>((Func<string, string>)Overloaded, ["1"]), Is.EqualTo("string 1"));
        Assert.That(await Db.FuncAsync<string>(NameOf<Guid>), Is.EqualTo("Guid"));
        Assert.That(await Db.FuncAsync<int>(Local, [2]), Is.EqualTo(4));
        Assert.That(await Db.FuncAsync<long>((int a, long b) => a + b, [1L, 2]), Is.EqualTo(3));
        Assert.That(await Db.FuncAsync<int>(async (int n) => await Task.Run(() => n + 1), [1]), Is.EqualTo(2));
        Assert.That(await Db.FuncAsync<int>(async ValueTask<int> () => await Task.Run(() => 5)), Is.EqualTo(5));
        Assert.That(await Db.FuncAsync<object>(async () => await Task.Yield()), Is.Null);
        Assert.That(await Db.FuncAsync<object>(() => { }), Is.Null);

        static int Local(int number) => number * 2;
    }

    [Test]
    public async Task A_function_may_have_optional_and_params_parameters()
    {
        Assert.That(await Db.FuncAsync<string>(Joined, ["a"]), Is.EqualTo("a-"));
        Assert.That(await Db.FuncAsync<string>(Joined, ["a", "+", 1, 2]), Is.EqualTo("a+1+2"));

        static string Joined(string head, string separator = "-", params int[] rest) => head + separator + string.Join(separator, rest);
    }

    [Test]
    public async Task Values_keep_their_type_on_the_way_to_a_function_and_back()
    {
        var utc = new DateTime(2024, 1, 2, 3, 4, 5, DateTimeKind.Utc);

        Assert.That((await Db.FuncAsync<DateTime>((DateTime time) => time, [utc])).Kind, Is.EqualTo(DateTimeKind.Utc));
        Assert.That(await Db.FuncAsync<DayOfWeek>((DayOfWeek day) => day + 1, [DayOfWeek.Monday]), Is.EqualTo(DayOfWeek.Tuesday));
        Assert.That(await Db.FuncAsync<List<int>>((List<int> list) => list.Append(3).ToList(), [new List<int> { 1, 2 }]), Is.EqualTo(new[] { 1, 2, 3 }));
    }

    [Test]
    public async Task A_function_works_on_the_drivers_own_connection()
    {
        var type = await Db.FuncAsync<string>(
            (WorkerContext context, int key) =>
            {
                using var command = context.Connection.CreateCommand();
                command.CommandText = $"insert into t(k) values ({key})";
                command.ExecuteNonQuery();
                return context.Connection.GetType().Name;
            },
            [6]);

        Assert.That(type, Is.EqualTo(IsSqlite ? "SqliteConnection" : "NpgsqlConnection"));
        Assert.That(await Keys(), Is.EqualTo(new[] { 6 }));
    }

    [Test]
    public async Task A_delegate_with_state_is_refused_at_once_with_the_reason()
    {
        var captured = Environment.TickCount;
        Action several = GC.Collect;
        (Delegate Function, string Reason)[] cases =
        [
            (() => captured, "captures"),
            (() => IsSqlite, "captures"),
            (new Func<string>(new object().ToString), "captures"),
            (several + several, "several"),
            (Expression.Lambda(Expression.Constant(1)).Compile(), "run time"),
        ];
        foreach (var (function, reason) in cases)
        {
            var request = Db.FuncAsync<object>(function);
            Assert.That(request.IsCompleted);
            await request.Fails(ErrorKind.Usage, Outcome.NotRun, reason);
        }
    }

    [Test]
    public async Task An_exception_in_a_function_is_an_error_with_the_workers_stack_trace()
    {
        var plain = await Fails(db => db.FuncAsync<int>(ThrowInWorker), ErrorKind.Function, Outcome.Failed, "System.FormatException: on purpose");
        var awaited = await Fails(db => db.FuncAsync<int>(async () => await Task.Run(ThrowInWorker)), ErrorKind.Function, Outcome.Failed, "on purpose");

        Assert.That(new[] { plain.WorkerStackTrace, plain.ToString(), awaited.StackTrace }, Has.All.Contains(nameof(ThrowInWorker)));
    }

    [Test]
    public async Task A_function_that_writes_and_then_throws_has_an_unknown_outcome() => await Fails(
        db => db.FuncAsync<int>((WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "insert into t(k) values (1)";
            return command.ExecuteNonQuery() + ThrowInWorker();
        }),
        ErrorKind.Function,
        Outcome.Unknown);

    [Test]
    public async Task Arguments_and_results_that_do_not_fit_a_function_are_errors()
    {
        await Fails(db => db.FuncAsync<int>((int n) => n), ErrorKind.Usage, Outcome.NotRun, "takes 1 argument");
        await Fails(db => db.FuncAsync<int>((int n) => n, [2.5]), ErrorKind.Usage, Outcome.NotRun, "Argument 1");
        await Fails(db => db.FuncAsync<int>(() => 2.5), ErrorKind.Usage, Outcome.Unknown, "Int32");
        await Fails(db => db.FuncAsync<object>(object () => new Version(1, 0)), ErrorKind.Usage, Outcome.Unknown, "System.Version");
    }

    [Test]
    public async Task An_async_void_function_is_refused_since_its_end_cannot_be_seen() =>
        await Fails(db => db.FuncAsync<object>(new Action(async () => await Task.Yield())), ErrorKind.Usage, Outcome.NotRun, "async void");

    private static string Overloaded(int value) => $"int {value}";

    private static string Overloaded(string value) => $"string {value}";

    private static string NameOf<T>() => typeof(T).Name;

    private static int ThrowInWorker() => throw new FormatException("on purpose");
}

using System.Diagnostics;
using System.Text.Json;
using System.Text.Json.Serialization;
using AsyncDb;

/// <summary>What every kind of app must be able to do. Each line of the result is checked by DeploymentTests.</summary>
internal static class Checks
{
    public static async Task<List<string>> RunAsync()
    {
        var lines = new List<string>();
        await using (var sqlite = await DbHandle.OpenAsync("sqlite::memory:", new() { FunctionSerializer = typeof(AppSerializer) }))
        {
            var result = await sqlite.ExecAsync("select :text || ' from SQLite'", [new NamedArg("text", "héllo")]);
            lines.Add($"sqlite: {result.Scalar<string>()}");
            lines.Add($"static method: {await sqlite.FuncAsync<long>(Twice, [21])}");
            lines.Add($"lambda: {await sqlite.FuncAsync<string>((string text) => text.ToUpperInvariant(), ["quiet"])}");
            lines.Add($"async function: {await sqlite.FuncAsync<string>(QueryAsync, ["select 'own connection'"])}");
            await sqlite.CreateFunctionAsync("twice", Twice);
            lines.Add($"sql function: {(await sqlite.ExecAsync("select twice(4)")).Scalar<int>()}");
            lines.Add($"value task: {await sqlite.FuncAsync<double>(DivideAsync, [5])}");
            lines.Add($"generic params: {await sqlite.FuncAsync<int>(Last<int>, [1, 2, 3])}");
            await sqlite.ExecAsync("create table item(id integer primary key, name text)");
            lines.Add($"transaction: {await sqlite.FuncInTransactionAsync<Item>(Store, [new Item(0, "pen")])}");
            lines.Add($"typed rows: {await TypedRows.RunAsync(sqlite)}");
            lines.Add($"server GC in the worker: {await sqlite.FuncAsync<bool>(() => System.Runtime.GCSettings.IsServerGC)}");
            lines.Add($"driver in the worker: {await sqlite.FuncAsync<bool>(HasDriver)}");
        }

        await using (var postgres = await DbHandle.OpenAsync(Environment.GetEnvironmentVariable("APP_POSTGRES")))
        {
            var row = (await postgres.ExecAsync("select ?::numeric * 2, array[1, 2], 'pg_class'::regclass::text", [1.25m])).Rows[0];
            lines.Add(FormattableString.Invariant($"postgres: {row.Get<decimal>(0)} {string.Join('+', row.Get<int[]>(1))} {row.Get<string>(2)}"));
        }

        lines.Add($"driver in the app: {HasDriver()}");
        return lines;
    }

    private static long Twice(long number) => 2 * number;

    private static Item Store(WorkerTransaction transaction, Item item) =>
        item with { Id = transaction.Exec("insert into item(name) values (?) returning id", [item.Name]).Scalar<long>() };

    private static T Last<T>(params T[] values) => values[^1];

    private static async ValueTask<double> DivideAsync(double number, double divisor = 0.5)
    {
        await Task.Yield();
        return number / divisor;
    }

    private static async Task<string> QueryAsync(WorkerContext context, string sql)
    {
        await Task.Yield();
        await using var command = context.Connection.CreateCommand();
        command.CommandText = sql;
        return (string)await command.ExecuteScalarAsync();
    }

    // Native AOT lists every assembly as loaded, so there only the native library tells.
    private static bool HasDriver()
    {
        var names = Process.GetCurrentProcess().Modules.Cast<ProcessModule>().Select(module => module.ModuleName);
        if (System.Runtime.CompilerServices.RuntimeFeature.IsDynamicCodeSupported)
        {
            names = names.Concat(AppDomain.CurrentDomain.GetAssemblies().Select(assembly => assembly.GetName().Name));
        }

        return names.Any(name => name.Contains("sqlite", StringComparison.OrdinalIgnoreCase) || name.Contains("Npgsql", StringComparison.Ordinal));
    }
}

internal sealed record Item(long Id, string Name);

internal sealed class AppSerializer : IFunctionSerializer
{
    public byte[] Serialize(object value, Type type) => JsonSerializer.SerializeToUtf8Bytes(value, type, AppTypes.Default);

    public object Deserialize(ReadOnlySpan<byte> bytes, Type type) => JsonSerializer.Deserialize(bytes, type, AppTypes.Default);
}

[JsonSerializable(typeof(Item))]
internal sealed partial class AppTypes : JsonSerializerContext;

#nullable enable
/// <summary>Types that nothing but reflection makes or fills, so that trimming would show.</summary>
internal static class TypedRows
{
    public static async Task<string> RunAsync(IDbExecutor db)
    {
        BoundSql query = $"select {7} as id, {"pen"} as {BoundSql.Name("item_name")}, 5 as day, null as note where 1 in {BoundSql.List([1, 2, 3])}";
        var record = await db.QuerySingleAsync<Record>(query);
        var derived = (await db.QueryAsync<Derived>(query))[0];
        var key = await db.QuerySingleOrDefaultAsync<Key?>(query);
        var wide = await db.QuerySingleAsync<(long, int, int, int, int, int, int, short, string)>($"select 1, 2, 3, 4, 5, 6, 7, 8, {"nine"}");
        var text = $"{record.ItemName} {record.Day} {record.Size} {derived.Id} {derived.ItemName} {derived.Day} {key?.Id} {wide.Item8} {wide.Item9}";
        await foreach (var (id, name) in db.StreamAsync<(int, string)>(query))
        {
            text += $" {id} {name}";
        }

        return $"{text} {await FailureOf(db.QueryAsync<Strict>(query))} {await FailureOf(db.QueryAsync<Derived>("select 1 as id"))}";
    }

    private static Task<string?> FailureOf(Task query) => query.ContinueWith(ended => ended.Exception?.InnerException?.GetType().Name);

    private sealed record Record(long Id, string ItemName, DayOfWeek? Day, string? Note, int Size = 3);

    private sealed record Strict(string Note);

    private struct Key
    {
        public int Id { get; set; }
    }

    private class Base
    {
        public long Id { get; private set; }
    }

    private sealed class Derived : Base
    {
        public DayOfWeek Day = DayOfWeek.Sunday;

        public required string ItemName { get; init; }
    }
}

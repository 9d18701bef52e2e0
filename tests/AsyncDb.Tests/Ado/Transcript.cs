using System.Collections;
using System.Data.Common;
using System.Globalization;
using System.Runtime.CompilerServices;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Ado;

/// <summary>What a series of calls gave: each value with its type, or the kind of exception.</summary>
internal sealed class Transcript
{
    private readonly List<string> _lines = [];

    /// <summary>Makes the same calls on the driver and through the adapter, each on a database of its own.</summary>
    public static async Task Compare(Engine engine, Func<DbConnection, Transcript, Task> calls)
    {
        var (expected, actual) = (new Transcript(), new Transcript());
        using (var database = TestDatabase.Create(engine))
        {
            await using var connection = database.Connect();
            await calls(connection, expected);
        }

        using (var database = TestDatabase.Create(engine))
        {
            await using var pool = new DbPool(database.Dsn, new PoolOptions { MaxWorkers = 2 });
            await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
            await calls(connection, actual);
        }

        var differences = expected._lines.Zip(actual._lines).Where(pair => pair.First != pair.Second).Select(pair => $"driver:  {pair.First}\nadapter: {pair.Second}").ToList();
        Assert.That(differences, Has.Count.Zero, string.Join('\n', differences.Take(60)));
        Assert.That(actual._lines, Has.Count.EqualTo(expected._lines.Count).And.Not.Empty);
    }

    public static Task Compare(Engine engine, Action<DbConnection, Transcript> calls) => Compare(engine, (connection, transcript) =>
    {
        calls(connection, transcript);
        return Task.CompletedTask;
    });

    public void Note(Func<object> call, [CallerArgumentExpression(nameof(call))] string label = "")
    {
        try
        {
            _lines.Add($"{label} => {Show(call())}");
        }
        catch (Exception error)
        {
            _lines.Add($"{label} throws {Kind(error)}");
        }
    }

    public void Do(Action call, [CallerArgumentExpression(nameof(call))] string label = "") => Note(
        () =>
        {
            call();
            return "done";
        },
        label);

    public async Task NoteAsync<T>(Func<Task<T>> call, [CallerArgumentExpression(nameof(call))] string label = "")
    {
        var task = Task.Run(call);
        await ((Task)task).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Note(() => task.GetAwaiter().GetResult(), label);
    }

    private static string Kind(Exception error) => error switch
    {
        SqliteException sqlite => $"DbException {sqlite.SqliteExtendedErrorCode}",
        AsyncDbException { SqlState: null, ErrorCode: > 0 } sqlite => $"DbException {sqlite.ErrorCode}",
        DbException server => $"DbException {server.SqlState}",
        OperationCanceledException => nameof(OperationCanceledException),
        InvalidOperationException => nameof(InvalidOperationException),
        _ => error.GetType().Name,
    };

    private static string Show(object value) => value switch
    {
        null => "null",
        Type type => $"typeof({type.Name})",
        string text => $"\"{text}\"",
        DateTime or DateTimeOffset or TimeOnly => $"{value.GetType().Name} {((IFormattable)value).ToString("O", CultureInfo.InvariantCulture)}",
        IFormattable number => $"{value.GetType().Name} {number.ToString(null, CultureInfo.InvariantCulture)}",
        Stream stream => Show(ReadAll(stream)),
        TextReader reader => Show(reader.ReadToEnd()),
        KeyValuePair<string, object> entry => $"{entry.Key}: {Show(entry.Value)}",
        IEnumerable items => $"{(value is Array ? value.GetType().Name : "")}[{string.Join(", ", items.Cast<object>().Select(Show))}]",
        _ => $"{value.GetType().Name} {value}",
    };

    private static byte[] ReadAll(Stream stream)
    {
        using var copy = new MemoryStream();
        using (stream)
        {
            stream.CopyTo(copy);
        }

        return copy.ToArray();
    }
}

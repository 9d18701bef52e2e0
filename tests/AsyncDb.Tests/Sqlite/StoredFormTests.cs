using System.Globalization;
using System.Numerics;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Support;
using AsyncDb.Tests.Values;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>Users' files hold these forms. A change that breaks one of these tests breaks those files.</summary>
public sealed class StoredFormTests() : HandleSuite(Engine.Sqlite)
{
    private static readonly DateTime Noon = new(2024, 2, 29, 12, 0, 0);
    private static readonly Guid Id = Guid.Parse("00112233-4455-6677-8899-aabbccddeeff");

    private static readonly (object Value, object Stored)[] Forms =
    [
        (null, DBNull.Value), (DBNull.Value, DBNull.Value), (true, 1L), (false, 0L),
        (sbyte.MinValue, -128L), (byte.MaxValue, 255L), (short.MinValue, -32768L), (ushort.MaxValue, 65535L),
        (int.MinValue, -2147483648L), (uint.MaxValue, 4294967295L), (long.MinValue, long.MinValue), ((ulong)long.MaxValue, long.MaxValue),
        (DayOfWeek.Friday, 5L), (0.1f, 0.10000000149011612), (0.1, 0.1), (1.0, 1.0), (double.NegativeInfinity, double.NegativeInfinity),
        (1m, "1.0"), (2.50m, "2.5"), (-0.0000000000000000000000000001m, "-0.0000000000000000000000000001"), (decimal.MaxValue, "79228162514264337593543950335.0"),
        ("", ""), ("007", "007"), ("a\0b", "a\0b"), ("\U0001F600", "\U0001F600"), ('é', "é"),
        (Array.Empty<byte>(), Array.Empty<byte>()), (new byte[] { 0, 255 }, new byte[] { 0, 255 }),
        (Id, "00112233-4455-6677-8899-AABBCCDDEEFF"),
        (Noon, "2024-02-29 12:00:00"), (Noon.AddMilliseconds(120), "2024-02-29 12:00:00.12"), (DateTime.MinValue, "0001-01-01 00:00:00"),
        (DateTime.MaxValue, "9999-12-31 23:59:59.9999999"),
        (DateTime.SpecifyKind(Noon, DateTimeKind.Utc), "2024-02-29 12:00:00"), (DateTime.SpecifyKind(Noon, DateTimeKind.Local), "2024-02-29 12:00:00"),
        (new DateTimeOffset(Noon, TimeSpan.Zero), "2024-02-29 12:00:00+00:00"),
        (new DateTimeOffset(Noon.AddTicks(1), TimeSpan.FromMinutes(-210)), "2024-02-29 12:00:00.0000001-03:30"),
        (new DateOnly(987, 6, 5), "0987-06-05"), (new TimeOnly(1, 2, 3), "01:02:03"), (new TimeOnly(1, 2, 3, 400), "01:02:03.4000000"),
        (TimeSpan.Zero, "00:00:00"), (new TimeSpan(-1, -2, -3, -4, -500), "-1.02:03:04.5000000"),
        (new TypedArg('A', "integer"), 65L), (new TypedArg(Id, "BLOB"), Convert.FromHexString("33221100554477668899AABBCCDDEEFF")),
        (new TypedArg(Noon, "real"), 2460370.0), (new TypedArg(new DateTimeOffset(Noon, TimeSpan.FromHours(6)), "real"), 2460369.75),
        (new TypedArg(new DateOnly(2024, 2, 29), "real"), 2460369.5), (new TypedArg(new TimeOnly(18, 0), "real"), 0.75),
        (new TypedArg(TimeSpan.FromHours(36), "real"), 1.5), (new TypedArg(new TimeOnly(0, 0, 1, 1), "real"), 1000 / 86_400_000.0), (new TypedArg(null, "text"), DBNull.Value),
    ];

    // Microsoft.Data.Sqlite refuses these types, or ignores the type that is asked for.
    private static readonly (object Value, object Stored)[] FormsOfOurOwn =
    [
        ((Half)0.5, 0.5), ((nint)(-1), -1L), ((Int128)7, 7L), (new BigInteger(long.MinValue), long.MinValue), (new ReadOnlyMemory<byte>([1]), new byte[] { 1 }),
        (new TypedArg(1, "real"), 1.0), (new TypedArg(2.0, "integer"), 2L), (new TypedArg(2.5m, "real"), 2.5), (new TypedArg(12, "text"), "12"),
        (new TypedArg("é", "blob"), new byte[] { 0xC3, 0xA9 }),
    ];

    [Test]
    public async Task Each_type_has_its_stored_form()
    {
        var forms = Forms.Concat(FormsOfOurOwn).ToList();

        Assert.That(await StoreThroughWorker(Db, forms.Select(form => form.Value)), Is.EqualTo(forms.Select(form => Show(form.Stored))));
    }

    [Test]
    public async Task The_workers_language_and_time_zone_change_nothing()
    {
        var environment = new Dictionary<string, string> { ["LC_ALL"] = "ar_SA.UTF-8", ["TZ"] = "Asia/Tokyo" };
        var db = Open(new() { Template = new() { Environment = environment } });

        Assert.That(await StoreThroughWorker(db, Forms.Select(form => form.Value)), Is.EqualTo(Forms.Select(form => Show(form.Stored))));
    }

    [Test]
    public async Task Values_are_stored_as_Microsoft_Data_Sqlite_stores_them()
    {
        var random = RandomValues.Take(RandomValues.Scalar, 3000).Where(value => value is not (double.NaN or float.NaN or BigInteger or ulong and > long.MaxValue)).ToList();
        var typed = random.Select(value => value switch
        {
            DateTime or DateTimeOffset or DateOnly or TimeOnly or TimeSpan => new TypedArg(value, "real"),
            Guid => new TypedArg(value, "blob"),
            char => new TypedArg(value, "integer"),
            _ => null,
        });
        List<object> values = [.. Forms.Select(form => form.Value), .. random, .. typed.Where(value => value is not null)];

        using var connection = new SqliteConnection("Data Source=:memory:");
        connection.Open();
        var differences = values.Zip(await StoreThroughWorker(Db, values), values.Select(value => StoreInProcess(connection, value))).Where(row => row.Second != row.Third);

        Assert.That(differences, Is.Empty);
    }

    [Test]
    public async Task What_SQLite_would_change_is_refused_by_name()
    {
        (object Value, string Name)[] cases =
        [
            (double.NaN, "NaN"), (float.NaN, "NaN"), (ulong.MaxValue, "ulong"), (Int128.MaxValue, "64-bit"), (new[] { 1 }, "no arrays"),
            (new TypedArg(2.5, "integer"), "without loss"), (new TypedArg(long.MaxValue, "real"), "without loss"), (new TypedArg(1, "jsonb"), "'jsonb'"),
        ];
        foreach (var (value, name) in cases)
        {
            var error = await Db.ExecAsync("insert into t values (1, ?)", [value]).Fails(ErrorKind.Usage, Outcome.NotRun, name);
            Assert.That(error.Message, Does.Contain("Argument 1"));
        }

        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task A_long_string_with_a_NUL_inside_comes_back_exactly()
    {
        var text = $"{new string('a', 100_000)}\0{new string('b', 100_000)}";
        await Db.ExecAsync("insert into t values (1, ?)", [text]);

        Assert.That(await Db.ExecAsync("select v from t").Scalar<string>(), Is.EqualTo(text));
    }

    [Test]
    public async Task A_cell_has_the_type_of_its_storage_class() => Assert.That(
        (await Db.ExecAsync("select 1, 300, 1.0, '', x'', null").Row()).Select(cell => cell?.GetType()),
        Is.EqualTo(new[] { typeof(long), typeof(long), typeof(double), typeof(string), typeof(byte[]), null }));

    private static string Show(object stored) => stored switch
    {
        byte[] bytes => $"blob {Convert.ToHexString(bytes)}",
        _ => string.Create(CultureInfo.InvariantCulture, $"{stored.GetType().Name} {stored}"),
    };

    private static string StoreInProcess(SqliteConnection connection, object value)
    {
        using var command = new SqliteCommand("select $value", connection);
        var parameter = command.Parameters.AddWithValue("$value", (value is TypedArg inner ? inner.Value : value) ?? DBNull.Value);
        if (value is TypedArg typed)
        {
            parameter.SqliteType = Enum.Parse<SqliteType>(typed.DatabaseType, ignoreCase: true);
        }

        return Show(command.ExecuteScalar());
    }

    /// <summary>Stores the values in a column without affinity, and reads the file without the product.</summary>
    private async Task<List<string>> StoreThroughWorker(DbHandle db, IEnumerable<object> values)
    {
        await db.ExecAsync("drop table if exists cell; create table cell(v)");
        await db.ExecManyAsync("insert into cell values (?)", values.Select(value => new[] { value }));
        return Database.Column<object>("select v from cell order by rowid").ConvertAll(stored => Show(stored ?? DBNull.Value));
    }
}

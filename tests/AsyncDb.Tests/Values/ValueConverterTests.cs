using System.Globalization;
using System.Numerics;
using AsyncDb.Tests.Support;
using AsyncDb.Values;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Values;

// A culture with another calendar shows any use of the current one.
[SetCulture("th-TH")]
public sealed class ValueConverterTests
{
    private static readonly DateTime Noon = new(2024, 2, 29, 12, 0, 0);
    private static readonly DateTime UtcNoon = DateTime.SpecifyKind(Noon, DateTimeKind.Utc);
    private static readonly Guid Id = new("00112233-4455-6677-8899-aabbccddeeff");

    private static readonly (object From, object To)[] Kept =
    [
        (4.0, 4), (4.00m, (byte)4), (-1L, (sbyte)-1), (5L, (nint)5), (5, (nuint)5), (5L, (Int128)5), (5L, (ushort)5), (true, 1L), (1L, true), (0.0, false),
        ("TRUE", true), ("0", false), (1L << 53, 9007199254740992.0), (1L << 60, 1152921504606846976.0), (9223372036854775808.0, 1UL << 63),
        (0.1, 0.1m), (0.1m, 0.1), (0.1f, 0.1m), (1e-28, 1e-28m), (0.1, 0.1f), ((double)0.1f, 0.1f), (0.1f, (double)0.1f), (0.1, (Half)0.1),
        (double.NaN, float.NaN), ("NaN", double.NaN), ("-Infinity", float.NegativeInfinity), (ulong.MaxValue, 18446744073709551615m),
        (0.1, "0.1"), (1.50m, "1.50"), (-5L, "-5"), (" +1.50e1 ", 15), ("1.50", 1.50m), ("0.1", 0.1), ("1e23", 1e23), ("-0.0", 0u),
        ("1." + new string('0', 50), 1), ("1" + new string('0', 50), BigInteger.Pow(10, 50)), (BigInteger.Pow(2, 128) - 1, UInt128.MaxValue),
        ("x", 'x'), ('x', "x"), (65L, 'A'), (Id, Id.ToString()), (Id, Id.ToByteArray()), (Id.ToByteArray(), Id),
        (1L, State.InProgress), (9L, (State)9), ("InProgress", State.InProgress), ("in_progress", State.InProgress), (State.InProgress, 1L),
        (State.InProgress, "InProgress"), ("Read, Write", FileAccess.ReadWrite),
        ("2024-02-29 12:00", Noon), ("2024-02-29T12:00:00.000000000Z", UtcNoon), ("2024-02-29 12:00:00", new DateTimeOffset(UtcNoon)),
        ("2024-02-29T12:00-03:30", new DateTimeOffset(Noon, TimeSpan.FromHours(-3.5))), (2460370L, Noon), (UtcNoon, new DateTimeOffset(UtcNoon)),
        (new DateTimeOffset(UtcNoon), UtcNoon), (new DateOnly(2024, 2, 29), Noon.Date), (Noon.Date, new DateOnly(2024, 2, 29)),
        (new DateOnly(2024, 2, 29), "2024-02-29"), (new TimeOnly(1, 2), new TimeSpan(1, 2, 0)), (new TimeSpan(1, 2, 0), new TimeOnly(1, 2)),
        (new long[] { 1 }, new[] { 1 }), (new object[] { 1L, null }, new int?[] { 1, null }), (new int?[] { 1 }, new List<long> { 1 }),
        (new[] { "done" }, new List<State> { State.Done }), (new[] { 1 }, new object[] { 1 }), (Array.Empty<object>(), Array.Empty<Guid>()),
    ];

    private static readonly (object From, Type To)[] Refused =
    [
        (4.25, typeof(int)), (4.5m, typeof(long)), (256L, typeof(byte)), (-1L, typeof(ulong)), (9223372036854775808.0, typeof(long)),
        ((1L << 53) + 1, typeof(double)), (long.MaxValue, typeof(double)), (16777217, typeof(float)), (2L, typeof(bool)), (null, typeof(int)),
        (double.NaN, typeof(int)), (double.NaN, typeof(decimal)), (1e-30, typeof(decimal)), (1e30, typeof(decimal)), (1m / 3, typeof(double)),
        (Math.PI, typeof(float)), (1e300, typeof(float)), (1e-300, typeof(float)), (70000L, typeof(Half)), (BigInteger.Pow(10, 400), typeof(double)),
        ("1e400", typeof(double)), ("1e-400", typeof(double)), ("1e-99999999999", typeof(decimal)), ("1e2000000000", typeof(BigInteger)),
        ("0.12345678901234567890123456789012", typeof(decimal)), ("9007199254740993", typeof(double)), ("NaN", typeof(decimal)),
        ("1,5", typeof(double)), ("1,000", typeof(int)), ("", typeof(int)), ("0x10", typeof(int)), ("5\0", typeof(decimal)), ('5', typeof(int)),
        ("xy", typeof(char)), (new byte[15], typeof(Guid)), (new byte[1], typeof(string)), ("Nope", typeof(State)), (256L, typeof(State)),
        ("InProgress, Done", typeof(State)), ("01/02/2024", typeof(DateTime)), ("2023-02-29", typeof(DateOnly)), ("12:00", typeof(DateTime)),
        ("2024-02-29 12:00:00.123456789", typeof(DateTime)), ("2024-02-29 12:00+02:00", typeof(DateTime)), ("0001-01-01 00:00+01:00", typeof(DateTimeOffset)),
        (1709208000L, typeof(DateTime)), (double.NaN, typeof(TimeSpan)), (Noon, typeof(DateOnly)), (Noon, typeof(TimeOnly)), (Noon, typeof(DateTimeOffset)),
        (TimeSpan.FromDays(1), typeof(TimeOnly)), ("5", typeof(TimeSpan)), (new[] { -1 }, typeof(uint[])), (new byte[] { 200 }, typeof(sbyte[])),
        (new[] { -1 }, typeof(IReadOnlyList<uint>)), (new int?[] { null }, typeof(int[])), (1, typeof(int[])), (new[] { 1 }, typeof(int)),
    ];

    private enum State : byte
    {
        New,
        InProgress,
        Done,
    }

    [Test]
    public void A_value_converts_where_nothing_is_lost() => Assert.Multiple(() =>
    {
        foreach (var (from, to) in Kept)
        {
            AssertConverts(from, to);
        }
    });

    [Test]
    public void A_value_is_refused_where_something_would_be_lost_or_guessed() =>
        Assert.That(Refused.Where(pair => ValueConverter.TryConvert(pair.From, pair.To, out _)), Is.Empty);

    [Test]
    public void The_generic_form_follows_the_same_rules()
    {
        var map = new Dictionary<string, object> { ["a"] = 1 };

        Assert.That(Get<int>(7L), Is.EqualTo(7));
        Assert.That(Get<State?>(2L), Is.EqualTo(State.Done));
        Assert.That(new[] { Get<int?>(null), Get<string>(null), Get<object>(DBNull.Value) }, Is.All.Null);
        Assert.That(Get<IReadOnlyList<int?>>(new object[] { 1L, null }), Is.EqualTo(new int?[] { 1, null }));
        Assert.That(Get<IReadOnlyDictionary<string, object>>(map), Is.SameAs(map));
        Assert.That(ValueConverter.TryConvert<int>(1L << 31, out _), Is.False);
        Assert.That(ValueConverter.TryConvert<uint[]>(new[] { -1 }, out _), Is.False);
    }

    [Test]
    public void What_the_SQLite_driver_writes_reads_back()
    {
        using var connection = OpenMemory();
        var random = new Random(4);
        for (var i = 0; i < 300; i++)
        {
            var time = new DateTime(random.NextInt64(TimeSpan.TicksPerDay, DateTime.MaxValue.Ticks - TimeSpan.TicksPerDay));
            var second = time.AddTicks(-(time.Ticks % TimeSpan.TicksPerSecond));
            var guid = new Guid(random.GetItems(Id.ToByteArray(), 16));
            object[] plain =
            [
                time, second, new DateTimeOffset(time, TimeSpan.FromMinutes(random.Next(-840, 841))), DateOnly.FromDateTime(time),
                TimeOnly.FromDateTime(time), new TimeSpan(random.NextInt64(long.MinValue, long.MaxValue) >> random.Next(40)), guid,
                new decimal(random.Next(), random.Next(), random.Next(), i % 2 == 0, (byte)random.Next(29)), (char)random.Next(1, 0xD800),
                random.NextSingle(), random.NextDouble(), (uint)random.Next(), i % 2 == 0, (State)(i % 3),
            ];
            object[] asReal =
            [
                second, new DateTimeOffset(second, TimeSpan.Zero), DateOnly.FromDateTime(time), TimeOnly.FromDateTime(second),
                time.TimeOfDay, TimeSpan.FromMilliseconds(random.NextInt64(1L << 42)),
            ];
            var cases = plain.Select(value => (value, (SqliteType?)null))
                .Concat(asReal.Select(value => (value, (SqliteType?)SqliteType.Real)))
                .Concat([(guid, SqliteType.Blob), ('é', SqliteType.Integer)]);
            foreach (var (value, type) in cases)
            {
                using var command = new SqliteCommand("select @v", connection);
                var parameter = command.Parameters.AddWithValue("@v", value);
                parameter.SqliteType = type ?? parameter.SqliteType;
                AssertConverts(command.ExecuteScalar(), value);
            }
        }
    }

    [Test]
    public void What_SQLites_date_functions_write_reads_back()
    {
        using var connection = OpenMemory();
        var time = Noon.AddMilliseconds(1234);
        (string Call, object Expected)[] cases =
        [
            ("date(@t)", DateOnly.FromDateTime(time)), ("time(@t, 'subsec')", TimeOnly.FromDateTime(time)), ("datetime(@t)", Noon.AddSeconds(1)),
            ("julianday(@t)", time), ("strftime('%Y-%m-%dT%H:%M:%fZ', @t)", new DateTimeOffset(time, TimeSpan.Zero)),
        ];
        foreach (var (call, expected) in cases)
        {
            using var command = new SqliteCommand($"select {call}", connection);
            command.Parameters.AddWithValue("@t", time);
            AssertConverts(command.ExecuteScalar(), expected);
        }
    }

    [Test]
    public void A_number_that_converts_comes_back_equal()
    {
        var random = new Random(5);
        var converted = 0;
        for (var i = 0; i < 2000; i++)
        {
            var integer = random.NextInt64(long.MinValue, long.MaxValue) >> random.Next(64);
            foreach (var value in new object[] { integer, integer / 1000m, integer / 1024.0 })
            {
                foreach (var target in new[] { typeof(int), typeof(ulong), typeof(double), typeof(decimal), typeof(string), typeof(BigInteger) })
                {
                    if (ValueConverter.TryConvert(value, target, out var there))
                    {
                        Assert.That(ValueConverter.TryConvert(there, value.GetType(), out var back) && back.Equals(value), $"{value} as {target}");
                        converted++;
                    }
                }
            }
        }

        Assert.That(converted, Is.GreaterThan(10_000));
    }

    [Test]
    [Category("Fuzz")]
    public void Damaged_text_is_refused_or_gives_the_type_asked_for()
    {
        string[] samples = ["-12.50e3", "NaN", "2024-02-29T12:00:00.123+02:00", "9999-12-31 23:59Z", "-1.02:03:04.5", "12:30", "Read, Write", Id.ToString()];
        Type[] targets =
        [
            typeof(long), typeof(float), typeof(decimal), typeof(bool), typeof(Guid), typeof(FileAccess), typeof(DateTime), typeof(DateTimeOffset),
            typeof(DateOnly), typeof(TimeOnly), typeof(TimeSpan),
        ];
        var mutator = new Mutator(6);
        for (var i = Mutator.InputCount(); i > 0; i--)
        {
            var text = mutator.Next(samples);
            if (Array.Find(targets, target => ValueConverter.TryConvert(text, target, out var result) && result.GetType() != target) is { } wrong)
            {
                Assert.Fail($"[{text}] did not give a {wrong}.");
            }
        }
    }

    private static void AssertConverts(object from, object to)
    {
        ValueConverter.TryConvert(from, to.GetType(), out var result);
        Assert.That(result, Is.TypeOf(to.GetType()).And.EqualTo(to), $"{from} as {to.GetType()}");
        if (result is DateTime or DateTimeOffset)
        {
            // Equality overlooks the kind and the offset.
            Assert.That(Exactly(result), Is.EqualTo(Exactly(to)));
        }
    }

    private static string Exactly(object time) => ((IFormattable)time).ToString("O", CultureInfo.InvariantCulture);

    private static T Get<T>(object value) => ValueConverter.TryConvert<T>(value, out var result) ? result : throw new InvalidCastException();

    private static SqliteConnection OpenMemory()
    {
        var connection = new SqliteConnection("Data Source=:memory:");
        connection.Open();
        return connection;
    }
}

using System.Data;
using System.Data.Common;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Ado;

internal sealed class ConversionTests
{
    private static readonly Guid SomeGuid = new("0f8fad5b-d9cb-469f-a165-70867728950e");

    private static readonly (string Name, Func<DbDataReader, object> Get)[] Getters =
    [
        ("type", r => r.GetFieldType(0)), ("type name", r => r.GetDataTypeName(0)), ("is null", r => r.IsDBNull(0)), ("value", r => r.GetValue(0)),
        ("bool", r => r.GetBoolean(0)), ("byte", r => r.GetByte(0)), ("char", r => r.GetChar(0)), ("short", r => r.GetInt16(0)), ("int", r => r.GetInt32(0)),
        ("long", r => r.GetInt64(0)), ("float", r => r.GetFloat(0)), ("double", r => r.GetDouble(0)), ("decimal", r => r.GetDecimal(0)),
        ("string", r => r.GetString(0)), ("guid", r => r.GetGuid(0)), ("time", r => r.GetDateTime(0)),
        As<object>(), As<int?>(), As<long?>(), As<decimal?>(), As<sbyte>(), As<uint>(), As<ulong>(), As<DateTimeOffset>(), As<DateOnly>(), As<TimeOnly>(),
        As<TimeSpan>(), As<DateTime?>(), As<Guid?>(), As<Uri>(), As<int[]>(), As<List<int>>(), As<string[]>(),
    ];

    [Test]
    public Task Sqlite_cells_convert_as_in_the_driver() => Transcript.Compare(Engine.Sqlite, (connection, log) => ReadEachWay(
        connection,
        log,
        [As<byte[]>(), As<DayOfWeek>(), As<Stream>(), As<TextReader>(), ("length", r => r.GetBytes(0, 0, null, 0, 0))],
        "null", "0", "1", "-1", "65", "300", "70000", "5000000000", "9223372036854775807", "0.0", "4.25", "-4.75", "1e15", "1.5e16", "1e17", "49.47", "-2e-5 / 3", "2e30 / 3", "1e17 / 0.3", "1e300", "1e-7", "9e999", "0.1 + 0.2", "1.0 / 3",
        "123456789012345.6", "2460000.25", "2460000", "''", "'a'", "'é'", "'12'", "' 12 apples'", "'-3.5e2x'", "'.5'", "'1e'", "'+'", "'99999999999999999999'", "'true'", "'12.50'",
        "'2024-02-29'", "'2024-02-29 13:14:15.1234567'", "'2024-02-29T13:14:15Z'", "'2024-02-29 13:14:15+02:00'", "'1.02:03:04'",
        $"'{SomeGuid}'", $"cast('{SomeGuid}' as blob)", "x''", "x'3132'", "x'0102030405060708090a0b0c0d0e0f10'"));

    [Test]
    public Task Postgres_cells_convert_as_in_the_driver() => Transcript.Compare(Engine.Postgres, (connection, log) => ReadEachWay(
        connection,
        log,
        [],
        "true", "1::int2", "300", "-1", "5000000000", "1.5::float4", "1.5::float8", "4::numeric", "4.75", "4.50::numeric(6, 2)", "12.34::money",
        "'a'::text", "'12'::varchar(5)", "'ab'::char(3)", "'{}'::jsonb", "'[1]'::json", $"'{SomeGuid}'::uuid", "'\\x0102'::bytea", "'2024-02-29'::date", "'9999-12-31'::date", "'infinity'::date", "'13:14:15.5'::time",
        "'2024-02-29 13:14:15.123456'::timestamp", "'2024-02-29 13:14:15+02'::timestamptz(3)", "'infinity'::timestamptz", "'13:14+02'::timetz", "'1 day 02:03'::interval",
        "array[1, 2]", "array['a', null]", "42::oid"));

    [Test]
    public Task Parameters_are_stored_as_by_the_driver([Values] Engine engine) => Transcript.Compare(engine, (connection, log) =>
    {
        var time = new DateTime(2024, 2, 29, 13, 14, 15, 678);
        object[] values =
        [
            DBNull.Value, null, true, (byte)1, (short)2, 3, 4L, 1.5f, 2.5, double.NaN, 12.50m, "text", string.Empty, new byte[] { 1, 2 }, Array.Empty<byte>(), SomeGuid,
            time, DateTime.SpecifyKind(time, DateTimeKind.Utc), new DateTimeOffset(time, TimeSpan.Zero), new DateTimeOffset(time, TimeSpan.FromHours(2)),
            DateOnly.FromDateTime(time), TimeOnly.FromDateTime(time), TimeSpan.FromMinutes(90), new[] { 1, 2 }, new Version(1, 2),
        ];
        foreach (var value in values)
        {
            log.Note(() => connection.Value("select @p", ("p", value)), $"{value?.GetType().Name} {value}");
            Reopen(connection);
        }

        (DbType, object)[] typed =
        [
            (DbType.Int64, 3), (DbType.Int32, 3L), (DbType.Decimal, 3), (DbType.Double, 1.5f), (DbType.Date, time.Date), (DbType.DateTime2, time), (DbType.DateTimeOffset, time),
            (DbType.Time, TimeSpan.FromHours(2)), (DbType.Currency, 1.25m), (DbType.Int32, DBNull.Value), (DbType.AnsiString, "a"),
        ];
        foreach (var (type, value) in typed)
        {
            var command = connection.Command("select @p", ("p", value));
            command.Parameters[0].DbType = type;
            log.Note(command.ExecuteScalar, $"{value.GetType().Name} as {type}");
            Reopen(connection);
        }

        foreach (var value in new object[] { "abcdef", new byte[] { 1, 2, 3, 4 } })
        {
            var command = connection.Command("select @p", ("p", value));
            command.Parameters[0].Size = 3;
            log.Note(command.ExecuteScalar, "cut to its size");
        }
    });

    [Test]
    public Task Text_and_bytes_are_read_in_pieces_as_in_the_driver([Values] Engine engine) => Transcript.Compare(engine, (connection, log) =>
    {
        // From a table: Microsoft.Data.Sqlite crashes the process when it streams one of several expressions.
        connection.Run("create table t (t text, b bytea); insert into t values (@t, @b)", ("t", "héllo wörld"), ("b", new byte[] { 1, 2, 3, 4, 5 }));
        using var reader = connection.Reader("select * from t");
        reader.Read();
        var (chars, bytes) = (new char[6], new byte[6]);
        log.Note(() => reader.GetChars(0, 0, null, 0, 0));
        log.Note(() => (reader.GetChars(0, 1, chars, 1, 4), new string(chars)));
        log.Note(() => (reader.GetChars(0, 9, chars, 0, 6), new string(chars)));
        log.Note(() => reader.GetBytes(1, 0, null, 0, 0));
        log.Note(() => (reader.GetBytes(1, 3, bytes, 2, 4), Convert.ToHexString(bytes)));
        log.Note(() => reader.GetBytes(1, 5, bytes, 0, 4));
        log.Note(() => reader.GetStream(1));
        log.Note(() => reader.GetTextReader(0));
    });

    [Test]
    public Task Nulls_are_read_as_in_the_driver([Values] Engine engine) => Transcript.Compare(engine, (connection, log) =>
    {
        connection.Run("create table t (n int, t text); insert into t default values");
        using var reader = connection.Reader("select * from t");
        reader.Read();
        log.Note(() => (reader.GetFieldType(0), reader.GetFieldType(1), reader.GetValue(0), reader.GetFieldValue<object>(1), reader.IsDBNull(1)));
        log.Note(() => reader.GetInt32(0));
        log.Note(() => reader.GetFieldValue<int?>(0));
        log.Note(() => reader.GetString(1));
        log.Note(() => reader.GetStream(1));
    });

    // Npgsql closes its connection when it cannot write a value.
    private static void Reopen(DbConnection connection)
    {
        if (connection.State != ConnectionState.Open)
        {
            connection.Open();
        }
    }

    private static (string, Func<DbDataReader, object>) As<T>() => (typeof(T).ToString(), reader => reader.GetFieldValue<T>(0));

    private static void ReadEachWay(DbConnection connection, Transcript log, (string Name, Func<DbDataReader, object> Get)[] more, params string[] expressions)
    {
        foreach (var expression in expressions)
        {
            // A reader each: SQLite converts a cell in place, so one getter could change what the next sees.
            foreach (var (name, get) in Getters.Concat(more))
            {
                using var reader = connection.Reader($"select {expression}");
                reader.Read();
                log.Note(() => get(reader), $"{expression} as {name}");
            }
        }
    }
}

using System.Numerics;
using CsCheck;
using Npgsql;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class ArgumentTests : PostgresFixture
{
    private static readonly DateTime Noon = new(2024, 6, 1, 12, 0, 0);

    private static readonly object[] Edges =
    [
        true, (byte)200, (sbyte)-5, short.MinValue, int.MinValue, long.MinValue, 5L, 0.1f, float.MaxValue, float.Epsilon, float.NaN,
        0.1, -0.0, double.Epsilon, double.NegativeInfinity, 2.50m, decimal.MinValue, 0.0000000000000000000000000001m, BigInteger.Pow(10, 45),
        "", "\U0001F600 'a' \\ \"b\"", 'x', Array.Empty<byte>(), new byte[] { 0, 92, 255 }, Guid.Parse("00112233-4455-6677-8899-aabbccddeeff"),
        DateTime.MinValue, DateTime.MaxValue, DateTime.MaxValue.AddTicks(-1), DateTime.MinValue.AddTicks(1), DateTimeOffset.MaxValue, DateTimeOffset.UnixEpoch,
        DateOnly.MinValue, DateOnly.MaxValue, new DateOnly(33, 2, 1), TimeOnly.MaxValue, TimeSpan.MinValue, TimeSpan.MaxValue, TimeSpan.Zero,
        new[] { 1, 2 }, new int?[] { 1, null }, Array.Empty<long>(), Array.Empty<string>(), Array.Empty<Guid>(), new List<double> { 1.5, double.NaN },
        new[] { "", null, "NULL", "a,\"{\\} " }, new byte[][] { [1], [] }, new[] { Noon }, new[] { Noon.ToUniversalTime() }, new[] { TimeSpan.FromDays(-1.5) },
    ];

    [Test]
    public async Task Edge_values_are_stored_as_Npgsql_stores_them([Values] bool oddSettings)
    {
        using var peer = await Peer(oddSettings ? "set datestyle = 'SQL, DMY'; set intervalstyle = sql_standard; set timezone = 'Asia/Kolkata'" : "select");
        foreach (var value in Edges)
        {
            await AssertSameAs(peer, "select pg_typeof(v) || ' ' || v::text from (select $1 as v) s", value);
        }
    }

    [Test]
    public async Task Random_values_are_stored_and_read_as_in_Npgsql()
    {
        using var peer = await Peer("select");
        await Gen.OneOf(
                Gen.Double.Select(value => (object)value),
                Gen.Float.Select(value => (object)value),
                Gen.Decimal.Select(value => (object)value),
                Gen.DateTime.Select(value => (object)value),
                Gen.DateTime.Select(value => (object)DateTime.SpecifyKind(value, DateTimeKind.Utc)),
                Gen.DateOnly.Select(value => (object)value),
                Gen.TimeOnly.Select(value => (object)value),
                Gen.TimeSpan.Select(value => (object)value),
                Gen.String[Gen.Char["a\"\\,{} NUL\n\u00e9"], 0, 5].Array[0, 4].Select(value => (object)value))
            .SampleAsync(
                async value =>
                {
                    await AssertSameAs(peer, "select $1::text", value);
                    await AssertSameAs(peer, "select $1", value);
                },
                seed: "0000PgValue1", iter: 600, threads: 1);
    }

    [Test]
    public async Task Every_kind_of_time_meets_every_kind_of_column_as_in_Npgsql([Values] DateTimeKind kind, [Values("timestamp", "timestamptz")] string type)
    {
        using var peer = await Peer("set timezone = 'America/New_York'");
        await Db.ExecAsync($"create table times(at {type})");
        await AssertSameAs(peer, "insert into times values ($1) returning at", DateTime.SpecifyKind(Noon, kind));
    }

    [Test]
    public async Task The_time_zone_of_the_worker_changes_nothing()
    {
        await using var template = new WorkerTemplate { Environment = new Dictionary<string, string> { ["TZ"] = "Asia/Tokyo" } };
        await using var db = await DbHandle.OpenAsync(Database.Dsn, new DbOptions { Template = template, OnConnectSql = ["set timezone = 'America/New_York'"] });
        var row = (await db.ExecAsync("select ?1, ?1::timestamptz", [DateTime.SpecifyKind(Noon, DateTimeKind.Local)])).Rows[0];
        Assert.That((Show(row[0]), Show(row[1])), Is.EqualTo((Show(Noon), Show(DateTime.SpecifyKind(Noon.AddHours(4), DateTimeKind.Utc)))));
    }

    [TestCase("select ?")]
    [TestCase("select * from t where k=?")]
    [TestCase("select $1")]
    public async Task A_placeholder_without_any_argument_is_a_usage_error(string sql) =>
        Assert.That((await Failure(Db.ExecAsync(sql))).Kind, Is.EqualTo(ErrorKind.Usage));

    [Test]
    public async Task A_statement_takes_as_many_arguments_as_the_protocol_can_count()
    {
        static string Sql(int count) => $"select cardinality(array[{string.Join(',', Enumerable.Repeat("?", count))}])";
        object[] ones = [.. Enumerable.Repeat(1, ushort.MaxValue)];
        Assert.That(await Cell(Sql(ones.Length), ones), Is.EqualTo(ones.Length));
        Assert.That((await Failure(Db.ExecAsync(Sql(ones.Length + 1), [.. ones, 1]))).Kind, Is.EqualTo(ErrorKind.Limit));
    }

    [Test]
    public async Task Unsigned_numbers_are_widened()
    {
        var row = (await Db.ExecAsync("select ?, ?, ?, ?", [ushort.MaxValue, uint.MaxValue, ulong.MaxValue, DayOfWeek.Friday])).Rows[0];
        Assert.That(new[] { row[0], row[1], row[2], row[3] }.Select(Show), Is.EqualTo(new object[] { 65535, 4294967295L, (decimal)ulong.MaxValue, 5 }.Select(Show)));
    }

    [Test]
    public async Task What_would_lose_something_is_refused_and_harms_no_transaction()
    {
        await Db.BeginWorkAsync();
        foreach (var (value, cause) in new (object, string)[]
        {
            ("a\0b", "NUL"), ('\0', "NUL"), (new[] { "\0" }, "NUL"), (new DateTimeOffset(Noon, TimeSpan.FromHours(2)), "ToUniversalTime"),
            (new[] { Noon, Noon.ToUniversalTime() }, "mixes UTC"), (new TypedArg(1, "no such type"), "no such type"), (new TypedArg(1, "nope"), "nope"),
        })
        {
            var error = await Failure(Db.ExecAsync("select ?, ?", [1, value]));
            Assert.That((error.Kind, error.Outcome), Is.EqualTo((ErrorKind.Usage, Outcome.NotRun)));
            Assert.That(error.Message, Does.Contain(cause).And.Contain("Argument 2"));
        }

        await Db.CommitAsync();
    }

    [Test]
    public async Task A_string_fits_jsonb_uuid_and_an_enum_made_after_connecting()
    {
        var id = Guid.NewGuid();
        Database.Execute("create type mood as enum ('sad', 'ok'); create table u(j jsonb, id uuid, m mood, ms mood[])");
        await Db.ExecAsync("insert into u values (?, ?, ?, ?)", ["""{"x":1}""", id.ToString(), "ok", new[] { "sad" }]);
        var result = await Db.ExecAsync("select * from u where id = ? and m = any(?)", [id.ToString(), new[] { "ok" }]);
        var row = result.Rows.Single();
        Assert.That(new[] { row[0], row[1], row[2], row[3] }, Is.EqualTo(new object[] { """{"x": 1}""", id, "ok", "{sad}" }));
        Assert.That(result.Columns.Select(column => column.DatabaseType), Is.EqualTo(new[] { "jsonb", "uuid", "public.mood", "public.mood[]" }));
        Assert.That(await Cell("select pg_typeof(?)::text", new TypedArg("sad", "mood")), Is.EqualTo("mood"));
    }

    [Test]
    public async Task A_string_is_text_where_its_place_gives_no_type([Values] bool inTransaction)
    {
        var id = Guid.Empty.ToString();
        await (inTransaction ? Db.BeginWorkAsync() : Task.CompletedTask);
        Assert.That(await Cell("select ?", "a"), Is.EqualTo("a"));
        Assert.That(await Cell("select ? is null", "a"), Is.False);
        Assert.That(await Cell("select ? is null", [null]), Is.True);
        Assert.That(await Cell("select concat(?, ?) where gen_random_uuid() <> ?", "a", "b", id), Is.EqualTo("ab"));
        Assert.That(await Cell("select jsonb_set(?, '{a}', to_jsonb(?)) where gen_random_uuid() <> ?", "{}", "b", id), Is.EqualTo("""{"a": "b"}"""));
        Assert.That(await Cell("select array_fill(?, array[1])", "a"), Is.EqualTo(new[] { "a" }));
        Assert.That(await Cell("select @v is null or 'a' = @v", new NamedArg("v", "a")), Is.True);
        Assert.That(await Cell("select unnest(?)", [new[] { "a" }]), Is.EqualTo("a"));
        await (inTransaction ? Db.CommitAsync() : Task.CompletedTask);
    }

    [Test]
    public async Task A_typed_argument_has_its_type()
    {
        Assert.That(await Cell("select to_jsonb(?)", new TypedArg("[1]", "jsonb")), Is.EqualTo("[1]"));
        Assert.That(await Cell("select ?", new TypedArg("[1]"u8.ToArray(), "jsonb")), Is.EqualTo("[1]"));
        Assert.That(await Cell("select ?", new TypedArg(5, "BIGINT")), Is.TypeOf<long>());
        Assert.That(await Cell("select pg_typeof(?)::text", new TypedArg(null, "inet[]")), Is.EqualTo("inet[]"));
        Assert.That(await Cell("select ?::text", [new int[][] { [1, 2], [3, 4] }]), Is.EqualTo("{{1,2},{3,4}}"));
    }

    [Test]
    public async Task Only_real_placeholders_bind()
    {
        var row = (await Db.ExecAsync("""select '{"x":1}'::jsonb ? $1, $$?$$, E'\'?' as "a?" """, ["x"])).Rows[0];
        Assert.That(new[] { row[0], row[1], row["a?"] }, Is.EqualTo(new object[] { true, "?", "'?" }));
        Assert.That(await Cell("""select '{"x":1}'::jsonb ?? ?""", "x"), Is.True);
    }

    private async Task<NpgsqlConnection> Peer(string settings)
    {
        var peer = (NpgsqlConnection)Database.Connect();
        using var command = new NpgsqlCommand(settings, peer);
        await command.ExecuteNonQueryAsync();
        await Db.ExecAsync(settings);
        return peer;
    }

    private async Task AssertSameAs(NpgsqlConnection peer, string sql, object value)
    {
        using var command = new NpgsqlCommand(sql, peer) { Parameters = { new NpgsqlParameter { Value = value } } };
        Assert.That(Show(await Cell(sql, [value])), Is.EqualTo(Show(await command.ExecuteScalarAsync())), Show(value));
    }
}

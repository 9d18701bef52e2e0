using CsCheck;
using Npgsql;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class ResultTests : PostgresFixture
{
    [Test]
    public async Task Cells_and_type_names_are_those_of_Npgsql()
    {
        const string Sql = """
            select 1::int2, 1, 1::int8, 1.5::float4, 0.1::float8, 2.50::numeric(4,2), 7::numeric(3), 1e20::numeric, -0.001, 0.00, true, 'a', 'a'::varchar(3),
                'a'::char(2), 'a'::name, 'a'::"char", '\x00ff'::bytea, '00112233-4455-6677-8899-aabbccddeeff'::uuid, '{"a":1}'::json, '{"a":1}'::jsonb,
                12.34::money, 4000000000::oid, '5'::xid8, b'1'::bit(1), date '2024-02-29', date 'infinity', time '23:59:59.999999', timetz '12:00+02',
                timestamp(3) '1999-12-31 23:59:59.5', timestamptz '2024-06-01 12:00+09', timestamp '-infinity', interval '-1 day 02:00:00.25', null::int,
                array[1, 2], '{}'::text[], array['a', null], array[1.10], array['\x01'::bytea], array[timestamptz 'epoch'], array['1'::jsonb]
            """;
        await Db.ExecAsync("set datestyle = german; set extra_float_digits = -10; set bytea_output = escape; set intervalstyle = iso_8601");
        var result = await Db.ExecAsync(Sql);
        using var peer = (NpgsqlConnection)Database.Connect();
        using var command = new NpgsqlCommand(Sql, peer);
        using var reader = await command.ExecuteReaderAsync();
        await reader.ReadAsync();
        var columns = Enumerable.Range(0, reader.FieldCount).ToArray();
        Assert.That(columns.Select(i => Show(result.Rows[0][i])), Is.EqualTo(columns.Select(i => Show(reader.GetValue(i)))));
        Assert.That(result.Columns.Select(column => column.DatabaseType), Is.EqualTo(columns.Select(reader.GetDataTypeName)));
    }

    [Test]
    public async Task One_odd_cell_neither_fails_a_query_nor_is_rounded()
    {
        var row = (await Db.ExecAsync("select 1, 5::numeric(60,35), 1e45::numeric, 'NaN'::numeric, 2.50::numeric(4,2), interval '1 month', array[1,null]")).Rows[0];
        object[] expected = [1, 5.0000000000000000000000000000m, "1" + new string('0', 45), "NaN", 2.50m, "1 mon", new int?[] { 1, null }];
        Assert.That(Enumerable.Range(0, row.Count).Select(i => Show(row[i])), Is.EqualTo(expected.Select(Show)));
    }

    [TestCase("numeric", "-Infinity|79228162514264337593543950336|1e-29|-0.12345678901234567890123456789012|1e131071|100000000000000000000.000000000001")]
    [TestCase("date", "0044-03-15 BC|0001-12-31 BC|10000-01-01|5874897-12-31")]
    [TestCase("timestamp", "4713-01-01 00:00:00.5 BC|294276-12-31 23:59:59.999999")]
    [TestCase("timestamptz", "0001-12-31 23:59:59 BC|10000-01-01")]
    [TestCase("time", "24:00")]
    [TestCase("timetz", "01:00+15|01:00-02:03:04")]
    [TestCase("interval", "-1 month|1 year 2 mons -3 days 04:05:06.7|-1 year 1 day -00:00:01|-2 mons 100:00|20000000 days")]
    [TestCase("int[]", "{{1,2},{3,null}}|[0:1]={1,2}")]
    [TestCase("text[]", "{{\"\",\"a b\",\"null\",\"\\\"\\\\\"}}")]
    [TestCase("numeric[]", "{1.50,NaN,0,null}")]
    [TestCase("interval[]", "{1 mon,0}")]
    [TestCase("bytea[]", "{{\"\\\\x00ff\"}}")]
    [TestCase("regclass", "pg_class")]
    [TestCase("inet", "10.0.0.0/8")]
    [TestCase("int4range", "[1,3)")]
    [TestCase("point", "(1,2)")]
    [TestCase("t", "(1,a)")]
    public async Task A_value_that_no_type_holds_is_the_text_of_the_server(string type, string values)
    {
        await Db.ExecAsync("set timezone = 'UTC'");
        foreach (var value in values.Split('|'))
        {
            var row = (await Db.ExecAsync($"select $1::{type}, $1::{type}::text", [value])).Rows[0];
            Assert.That(row[0], Is.EqualTo(row[1]));
        }
    }

    [Test]
    public Task A_numeric_is_a_decimal_exactly_when_one_holds_it() => Gen.Select(Gen.String[Gen.Char["00123456789"], 1, 32], Gen.Int[-35, 10], Gen.Bool)
        .SampleAsync(
            async (digits, exponent, negative) =>
            {
                var row = (await Db.ExecAsync(
                    """
                    select n, n::text, scale(trim_scale(n)) <= 28 and abs(n) * 10::numeric ^ scale(trim_scale(n)) < 2::numeric ^ 96
                    from (select ?::numeric as n) s
                    """,
                    [$"{(negative ? "-" : "")}{digits}e{exponent}"])).Rows[0];
                Assert.That(row[0], row[2] is true ? Is.EqualTo(decimal.Parse((string)row[1], System.Globalization.CultureInfo.InvariantCulture)) : Is.EqualTo(row[1]));
            },
            seed: "0000PgValue2", iter: 500, threads: 1);

    [Test]
    public async Task Rows_come_typed_from_every_kind_of_statement()
    {
        await Db.ExecAsync("create procedure twice(inout n int) language sql as 'select 2 * n'; prepare seven as select 7; declare c cursor with hold for select 8");
        Assert.That(await Cell("call twice(?)", 3), Is.EqualTo(6));
        Assert.That(await Cell("execute seven"), Is.EqualTo(7));
        Assert.That(await Cell("fetch c"), Is.EqualTo(8));
        Assert.That(await Cell("insert into t values (9) RETURNING k"), Is.EqualTo(9));
        Assert.That(await Cell("show server_encoding"), Is.EqualTo("UTF8"));
        Assert.That(await Cell("select pg_sleep(0)"), Is.Null);
    }

    [Test]
    public async Task Large_values_and_a_script_that_changes_the_encoding_come_back_whole()
    {
        var blob = new byte[5 << 20];
        new Random(1).NextBytes(blob);
        var echo = (byte[])await Cell("select ?", blob);
        Assert.That(blob.AsSpan().SequenceEqual(echo));
        await Db.ExecAsync("set client_encoding = latin1; insert into t values (1, '\u00e9')");
        Assert.That(Database.Scalar<string>("select v from t"), Is.EqualTo("\u00e9"));
    }
}

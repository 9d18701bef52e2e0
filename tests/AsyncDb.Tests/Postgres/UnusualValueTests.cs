using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

/// <summary>Values at the edges of PostgreSQL's types and settings.</summary>
internal sealed class UnusualValueTests : PostgresFixture
{
    [Test]
    public async Task Money_keeps_its_amount_where_the_decimal_sign_is_a_comma()
    {
        var locale = Path.Combine((string)await Cell("show data_directory"), "de_TEST");
        ServerFolder.Run(ServerFolder.FindProgram("localedef"), "-i", "de_DE", "-f", "ISO-8859-15", locale);
        await Db.ExecAsync("create table price(m money)");
        Assert.That(await Cell("select ?::numeric", new TypedArg(12.34m, "money")), Is.EqualTo(12.34m));
        await Db.ExecAsync("set lc_monetary = 'de_TEST'");

        Assert.That(await Cell("select ?::numeric", new TypedArg(12.34m, "money")), Is.EqualTo(12.34m));
        Assert.That(await Cell("select ?", new TypedArg(-1234.5, "money")), Is.EqualTo(-1234.5m));
        Assert.That(await Cell("select ?", new TypedArg(new[] { 1.25m, 2m }, "money[]")), Is.EqualTo(new[] { 1.25m, 2m }));
        await Db.ExecManyAsync("insert into price values (?)", [[12.34m], [new TypedArg(12.34m, "money")], [new TypedArg("12,34", "money")]]);
        Assert.That(Database.Column<decimal>("select m from price"), Is.EqualTo(Enumerable.Repeat(12.34m, 3)));
    }

    [Test]
    public async Task An_array_of_a_domain_is_an_array_of_its_base_type()
    {
        await Db.ExecAsync("create domain word as text; create domain noun as word; create domain age as integer");
        for (var run = 0; run < 2; run++)
        {
            var row = (await Db.ExecAsync("select array_agg('a b'::word), array_agg('c'::noun), array_agg(7::age)")).Rows[0];
            Assert.That(row.Get<string[]>(0), Is.EqualTo(new[] { "a b" }));
            Assert.That(row[1], Is.EqualTo(new[] { "c" }));
            Assert.That(row[2], Is.EqualTo(new[] { 7 }));
        }
    }

    [TestCase("timestamptz[]", "{infinity,2024-01-01 00:00+00,-infinity}")]
    [TestCase("timestamptz[]", "{2024-01-01 00:00+00,null,infinity}")]
    [TestCase("timestamptz[]", "{infinity}")]
    [TestCase("timestamp[]", "{infinity,2024-01-01 00:00}")]
    public async Task An_array_with_infinity_can_be_passed_back(string type, string text)
    {
        await Db.ExecAsync($"set time zone 'Asia/Tokyo'; create table times(a {type})");
        var array = await Cell($"select '{text}'::{type}");
        Assert.That(await Cell($"insert into times values (?) returning a = '{text}'", [array]), Is.True);
    }

    [TestCase("-2147483648 months -2147483648 days -9223372036854775808 microseconds")]
    [TestCase("2147483647 months 2147483647 days 9223372036854775807 microseconds")]
    public async Task The_farthest_intervals_read_as_the_server_prints_them(string text)
    {
        var isInfinite = await Cell("select current_setting('server_version_num')::int >= 170000") is true;
        var value = !isInfinite ? text : text[0] == '-' ? "-infinity" : "infinity";
        var row = (await Db.ExecAsync("select i, i::text, array[i], array[i]::text from (select ?::interval as i) s", [value])).Rows[0];
        Assert.That((row[0], row[2]), Is.EqualTo((row[1], row[3])));
    }

    [Test]
    public async Task Copy_freeze_follows_a_truncate_in_a_scope()
    {
        await Db.InTransactionAsync(async scope =>
        {
            await scope.ExecAsync("truncate t");
            await scope.CopyInAsync("copy t (k) from stdin (freeze)", new MemoryStream("1\n2\n"u8.ToArray()));
        });
        Assert.That(Keys(), Is.EqualTo(new[] { 1, 2 }));
    }
}

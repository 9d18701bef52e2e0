namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task Only_real_placeholders_bind_and_column_names_are_untouched()
    {
        var result = await Db.ExecAsync("select '?', ? as \"a?\" /* ? */ -- ?", [5]);

        Assert.That(result.Rows[0].ToArray(), Is.EqualTo(new object[] { "?", 5 }));
        Assert.That(result.Columns[1].Name, Is.EqualTo("a?"));
    }

    [Test]
    public async Task Numbered_placeholders_bind_by_number_and_may_repeat()
    {
        Assert.That(await Db.ExecAsync("select $2, $1, $2", [1, 2]).Row(), Is.EqualTo(new[] { 2, 1, 2 }));
        if (IsSqlite)
        {
            Assert.That(await Db.ExecAsync("select ?2, ?1", [1, 2]).Row(), Is.EqualTo(new[] { 2, 1 }));
        }
    }

    [Test]
    public async Task Question_marks_of_the_dialect_are_left_alone()
    {
        if (IsSqlite)
        {
            Assert.That(await Db.ExecAsync("select ? as [a?], ? as `b?`", [1, 2]).Row(), Is.EqualTo(new[] { 1, 2 }));
            return;
        }

        Assert.That(await Db.ExecAsync("""select '{"x":1}'::jsonb ? $1, $$?$$, E'\'?'""", ["x"]).Row(), Is.EqualTo(new object[] { true, "?", "'?" }));
        Assert.That(await Db.ExecAsync("""select '{"x":1}'::jsonb ?? ?""", ["y"]).Scalar<bool>(), Is.False);
        Assert.That(await Db.ExecAsync("""select '{"x":1}'::jsonb ? 'x'""").Scalar<bool>(), Is.True);
    }

    [Test]
    public async Task Named_placeholders_bind_in_any_order_with_or_without_their_prefix() => Assert.That(
        await Db.ExecAsync("select @a, :b, @a, '@b', @Upper", [new NamedArg(":b", 2), new NamedArg("upper", 3), new NamedArg("a", 1)]).Row(),
        Is.EqualTo(new object[] { 1, 2, 1, "@b", 3 }));

    [Test]
    public async Task Arguments_that_do_not_match_the_placeholders_are_refused_with_the_reason()
    {
        (string Sql, object[] Args, string Reason)[] cases =
        [
            ("select ?, ?", [1], "takes 2 arguments, and the call gave 1"),
            ("select ?", [1, 2], "takes 1 argument, and the call gave 2"),
            ("select $1", [], "takes 1 argument, and the call gave 0"),
            ("select 1", [1], "takes 0 arguments"),
            ("select @a, @b", [new NamedArg("a", 1)], "'b'"),
            ("select @a", [new NamedArg("a", 1), new NamedArg("typo", 2)], "'typo'"),
            ("select @a", [new NamedArg("a", 1), new NamedArg("@a", 2)], "twice"),
            ("select @a, @b", [new NamedArg("a", 1), 2], "Name all of them"),
            ("select ?", [new NamedArg("a", 1)], IsSqlite ? "positional" : "'a'"),
        ];
        foreach (var (sql, args, reason) in cases)
        {
            await Fails(db => db.ExecAsync(sql, args), ErrorKind.Usage, Outcome.NotRun, reason);
        }
    }

    [Test]
    public async Task Arguments_are_encoded_before_the_call_returns()
    {
        byte[] bytes = [1, 2];
        object[] args = [bytes];
        var (request, stream) = (Db.ExecAsync("select ?", args), Db.StreamAsync("select ?", args));
        (bytes[0], args[0]) = (9, null);

        Assert.That(await request.Scalar<byte[]>(), Is.EqualTo(new[] { 1, 2 }));
        Assert.That((await stream.SingleAsync())[0], Is.EqualTo(new[] { 1, 2 }));
    }

    [Test]
    public async Task Every_type_of_value_comes_back_as_it_went()
    {
        var noon = new DateTime(2024, 2, 29, 12, 0, 1).AddTicks(1_234_560);
        await RoundTrip("boolean", true, false);
        await RoundTrip("smallint", sbyte.MinValue);
        await RoundTrip("smallint", byte.MaxValue);
        await RoundTrip("smallint", short.MinValue);
        await RoundTrip("integer", ushort.MaxValue);
        await RoundTrip("integer", int.MinValue, 0, int.MaxValue);
        await RoundTrip<int?>("integer", null, 1);
        await RoundTrip("bigint", uint.MaxValue);
        await RoundTrip("bigint", long.MinValue, -33, -32, 127, 128, long.MaxValue);
        await RoundTrip("numeric", (ulong)long.MaxValue);
        await RoundTrip("real", 0.1f, float.MaxValue);
        await RoundTrip("float8", 0.1, double.Epsilon, double.MinValue, double.PositiveInfinity);
        await RoundTrip("numeric", decimal.MaxValue, -0.0000000000000000000000000001m, 2.5m);
        await RoundTrip("text", "", "it's; --", "\U0001F600 é", new string('é', 70_000));
        await RoundTrip("text", 'é');
        await RoundTrip<byte[]>("bytea", [], [0], [.. Enumerable.Range(0, 70_000).Select(number => (byte)number)]);
        await RoundTrip("uuid", Guid.Parse("00112233-4455-6677-8899-aabbccddeeff"));
        await RoundTrip("timestamp", noon);
        await RoundTrip("timestamptz", new DateTimeOffset(noon, TimeSpan.Zero));
        await RoundTrip("date", DateOnly.FromDateTime(noon));
        await RoundTrip("time", TimeOnly.FromDateTime(noon), TimeOnly.MinValue);
        await RoundTrip("interval", new TimeSpan(-3, -4, -5, -6, -7));
        await RoundTrip("integer", DayOfWeek.Friday);
    }

    [Test]
    public async Task A_value_that_cannot_be_stored_is_refused_by_name_and_nothing_is_written()
    {
        (object Value, string Name)[] cases = [("a\uD800", "lone surrogate"), ('\uDC00', "lone surrogate"), (new Uri("file:///x"), "System.Uri"), (new int[1, 1], "dimension")];
        foreach (var (value, name) in cases)
        {
            var error = await Fails(db => db.ExecAsync("insert into t values (?, ?)", [1, value]), ErrorKind.Usage, Outcome.NotRun, name);
            Assert.That(error.Message, Does.Contain("Argument 2"));
        }

        Assert.That(await Keys(), Is.Empty);
    }

    [Test]
    public async Task Sql_that_would_be_changed_or_cut_short_is_refused()
    {
        await Fails(db => db.ExecAsync(default), ErrorKind.Usage, Outcome.NotRun, "null");
        await Fails(db => db.ExecAsync("select '\uD800'"), ErrorKind.Usage, Outcome.NotRun, "lone surrogate");
        await Fails(db => db.ExecAsync("delete from t\0 where k = 1"), ErrorKind.Usage, Outcome.NotRun);
    }

    [Test]
    public async Task A_typed_argument_has_the_type_that_it_names()
    {
        var (sql, type, expected) = IsSqlite ? ("select typeof(?)", "real", "real") : ("select pg_typeof(?)::text", "bigint", "bigint");

        Assert.That(await Db.ExecAsync(sql, [new TypedArg(1, type)]).Scalar<string>(), Is.EqualTo(expected));
    }

    private async Task RoundTrip<T>(string postgresType, params T[] values)
    {
        foreach (var value in values)
        {
            var back = await Db.ExecAsync(IsSqlite ? "select ?" : $"select ?::{postgresType}", [value]).Scalar<T>();
            Assert.That(back, Is.EqualTo(value), typeof(T).Name);
        }
    }
}

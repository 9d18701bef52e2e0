using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Providers;

internal sealed class MariaDbRequestTests : MariaDbFixture
{
    private const string Endless = "select seq, repeat('x', 100) from seq_1_to_100000000000";

    [Test]
    public async Task Exec_binds_every_style_of_placeholder_and_counts_rows()
    {
        var insert = await Db.ExecAsync("insert into t values (?, ?), (?, '?\\'?') # ?", [1, "it's \\ ; --", 2]);
        var named = await Db.ExecAsync("select v from t where k in (@k, :k + 1) order by k", [new NamedArg("k", 1)]);
        var numbered = await Db.ExecAsync("select ?2 - ?1, 5--?1 limit ?1", [1, 10]);
        var returning = await Db.ExecAsync("delete from t returning k");

        Assert.That((insert.RowsAffected, insert.Columns.Count), Is.EqualTo((2, 0)));
        Assert.That(named.Rows.Select(row => row["v"]), Is.EqualTo(new[] { "it's \\ ; --", "?'?" }));
        Assert.That((named.RowsAffected, numbered.Rows[0].Get<int>(0), numbered.Rows[0].Get<int>(1)), Is.EqualTo((0, 9, 6)));
        Assert.That((returning.RowsAffected, returning.Rows.Count), Is.EqualTo((2, 2)));
    }

    [Test]
    public async Task Values_come_back_as_the_provider_gives_them()
    {
        (string Type, object Value)[] cases =
        [
            ("bool", true), ("tinyint", (sbyte)-128), ("smallint", short.MinValue), ("int unsigned", uint.MaxValue), ("bigint", long.MinValue),
            ("bigint unsigned", ulong.MaxValue), ("float", 1.5f), ("double", 0.1 + 0.2), ("decimal(28, 8)", 12345678901234567890.12345678m),
            ("text", "nul\0 🎉 '\\"), ("blob", new byte[] { 0, 39, 92, 255 }), ("char(36)", Guid.NewGuid()), ("int", null),
            ("datetime(6)", new DateTime(2024, 2, 29, 23, 59, 59, 123, 456)), ("time(6)", TimeSpan.FromHours(-100.5)),
        ];
        await Db.ExecAsync($"create table v ({string.Join(", ", cases.Select((one, index) => $"c{index} {one.Type}"))})");
        await Db.ExecAsync($"insert into v values ({string.Join(", ", cases.Select(_ => "?"))})", [.. cases.Select(one => one.Value)]);

        var row = (await Db.ExecAsync("select *, ? from v", [new TypedArg(7, "int64")])).Rows.Single();
        Assert.That(cases.Select((_, index) => row[index]), Is.EqualTo(cases.Select(one => one.Value)));
        Assert.That(cases.Select((_, index) => row[index]?.GetType()), Is.EqualTo(cases.Select(one => one.Value?.GetType())));
        Assert.That(row.Get<int>(cases.Length), Is.EqualTo(7));
    }

    [Test]
    public async Task What_the_provider_cannot_bind_or_read_fails_that_request_alone()
    {
        var array = await FailureOf(Db.ExecAsync("insert into t values (?, 'a')", [new[] { 1 }]));
        var type = await FailureOf(Db.ExecAsync("select ?", [new TypedArg(1, "bigint")]));
        var read = await FailureOf(Db.ExecAsync("select cast('0000-00-00' as date) born"));
        var written = await FailureOf(Db.ExecAsync("insert into t values (1, 'a') returning cast('0000-00-00' as date) born"));

        Assert.That((array.Kind, array.Outcome), Is.EqualTo((ErrorKind.Usage, Outcome.Failed)));
        Assert.That(type.Message, Does.Contain("Argument 1").And.Contain("Int64"));
        Assert.That(read.Message, Does.Contain("'born'"));
        Assert.That((read.Outcome, written.Outcome), Is.EqualTo((Outcome.Failed, Outcome.Unknown)));
        Assert.That((await Db.ExecAsync("select count(*) from t")).Scalar<int>(), Is.EqualTo(1));
    }

    [Test]
    public async Task An_error_has_the_servers_codes_and_keeps_arguments_out_of_its_message()
    {
        var secret = "it's private " + new string('x', 80);
        await Db.ExecAsync("create unique index by_value on t (v); insert into t values (1, ?)", [secret]);

        var duplicate = await FailureOf(Db.ExecAsync("insert into t values (2, ?)", [secret]));
        var syntax = await FailureOf(Db.ExecAsync("select * from t wher v = ?", [secret]));
        var value = await FailureOf(Db.ExecAsync("insert into t values (?, '')", [secret]));

        Assert.That((duplicate.Kind, duplicate.Outcome, duplicate.SqlState, duplicate.ErrorCode), Is.EqualTo((ErrorKind.Database, Outcome.Failed, "23000", 1062)));
        Assert.That(new[] { duplicate, syntax, value }.Select(error => error.ToString()), Has.None.Contain("private"));
        Assert.That(duplicate.Message, Does.Contain("by_value"));
        Assert.That(duplicate.Detail, Does.Contain("private"));
        Assert.That(syntax.Message, Does.Contain("near 'v = ...'"));
    }

    [Test]
    public async Task Attributes_are_read_and_set()
    {
        Assert.That((await Db.AttrAsync("Driver"), await Db.AttrAsync("Name")), Is.EqualTo(("MySqlConnector", Database)));
        Assert.That(await Db.AttrAsync("ServerVersion"), Does.Contain("MariaDB"));
        await Db.SetAttrAsync("ChopBlanks", true);
        Assert.That((await Db.ExecAsync("select ' a  '")).Scalar<string>(), Is.EqualTo(" a"));

        Assert.That(await Db.SetAttrAsync("ReadOnly", true), Is.True);
        Assert.That((await FailureOf(Db.ExecAsync("insert into t values (1, 'a')"))).SqlState, Is.EqualTo("25006"));
        Assert.That(await Db.SetAttrAsync("ReadOnly", false), Is.False);
    }

    [Test]
    public async Task Statement_attributes_and_describe_never_run_a_write()
    {
        const string Sql = "insert into t values (?, 'a') returning k, v";
        await Db.ExecAsync(Sql, [1]);
        Assert.That(await Db.StAttrAsync("NAME_uc"), Is.EqualTo(new[] { "K", "V" }));
        Assert.That(await Db.StAttrAsync("TYPE"), Is.EqualTo(new[] { "INT", "VARCHAR" }));
        Assert.That(await Db.StAttrAsync("NULLABLE"), Is.EqualTo(new[] { false, true }));
        Assert.That((await Db.StAttrAsync("NUM_OF_PARAMS"), await Db.StAttrAsync("Statement")), Is.EqualTo((1, Sql)));

        var described = await Db.FuncAsync<Dictionary<string, object>>("describe", ["select v from t where k = ? limit ?"]);
        Assert.That(described["NAME"], Is.EqualTo(new[] { "v" }));
        Assert.That((await FailureOf(Db.FuncAsync<object>("describe", ["delete from t"]))).Outcome, Is.EqualTo(Outcome.NotRun));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task Named_functions_quote_and_give_the_last_id()
    {
        var table = await Db.FuncAsync<string>("quote_identifier", ["a`b"]);
        await Db.ExecAsync($"create table {table} (id int auto_increment primary key) auto_increment = 41; insert into {table} values ()");
        Assert.That(await Db.FuncAsync<long>("last_insert_id"), Is.EqualTo(41));

        foreach (var value in new object[] { "it's", "a\\'; --", -5, 1.5m, new byte[] { 0, 39 }, null })
        {
            Assert.That((await Db.ExecAsync($"select {await Db.FuncAsync<string>("quote", [value])}")).Rows[0][0], Is.EqualTo(value));
        }
    }

    [Test]
    public async Task A_function_gets_the_providers_connection_inside_the_open_transaction()
    {
        await Db.BeginWorkAsync();
        var type = await Db.FuncAsync<string>((WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "insert into t values (1, 'a')";
            command.ExecuteNonQuery();
            return $"{context.Connection.GetType().Name} {new MySqlConnector.MySqlConnectionStringBuilder(context.Connection.ConnectionString).Pooling}";
        });
        await Db.RollbackAsync();

        Assert.That(type, Is.EqualTo("MySqlConnection False"));
        Assert.That(Keys, Is.Empty);
    }

    [Test]
    public async Task The_providers_own_command_timeout_is_off()
    {
        await using var db = DbHandle.Open($"{Dsn};Default Command Timeout=1");
        Assert.That((await db.ExecAsync("select sleep(1.3)")).Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task A_procedure_gives_each_of_its_results()
    {
        await Db.ExecAsync("create procedure p() begin declare n int default 0; while n < 20 do select n; set n = n + 1; end while; end");
        var values = new List<int>();
        for (var result = await Db.ExecAsync("call p"); result is not null; result = result.Next)
        {
            values.Add(result.Scalar<int>());
        }

        Assert.That(values, Is.EqualTo(Enumerable.Range(0, 20)));
        Assert.That((await Db.ExecAsync("begin not atomic declare n int default ?; select n + 1; end", [4])).Scalar<int>(), Is.EqualTo(5));
    }

    [Test]
    public async Task ExecMany_stores_all_rows_or_none()
    {
        const string Sql = "insert into t values (?, ?)";
        Assert.That(await Db.ExecManyAsync(Sql, Enumerable.Range(1, 300).Select(key => new object[] { key, key % 2 == 0 ? null : "odd" })), Is.EqualTo(300));

        var error = await FailureOf(Db.ExecManyAsync(Sql, [[301, "a"], [302, "b"], [1, "c"]]));
        Assert.That((error.RowIndex, error.Outcome), Is.EqualTo((2, Outcome.Failed)));
        Assert.That(error.Message, Does.Contain("no row was stored"));
        Assert.That(Keys, Has.Count.EqualTo(300));
    }

    [Test]
    public async Task A_stream_gives_every_row_and_leaving_one_stops_its_query_but_not_the_transaction()
    {
        Assert.That(await Db.StreamAsync("select seq from seq_1_to_50000").Select(row => row.Get<int>(0)).ToListAsync(), Is.EqualTo(Enumerable.Range(1, 50_000)));

        await Db.ExecAsync("begin; insert into t values (1, 'a')");
        Assert.That(await Db.StreamAsync(Endless).Take(3).CountAsync(), Is.EqualTo(3));
        await Db.CommitAsync();
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_result_past_the_limit_stops_its_query()
    {
        await using var db = DbHandle.Open(Dsn, new DbOptions { MaxResultBytes = 100_000 });
        Assert.That((await FailureOf(db.ExecAsync(Endless))).Kind, Is.EqualTo(ErrorKind.Limit));
        Assert.That((await db.ExecAsync("select 1")).Scalar<int>(), Is.EqualTo(1));
    }

    [TestCase("select sleep(100)")]
    [TestCase("insert into t select seq, sleep(100 * (seq = 3)) from seq_1_to_5")]
    [TestCase("insert into t values (1, 'a'); select sleep(100)")]
    public async Task A_cancel_stops_the_statement_on_the_server_and_leaves_nothing(string sql)
    {
        Assert.That((await CancelInSleep(sql)).Status, Is.EqualTo(TaskStatus.Canceled));
        Assert.That(IsAnyone("state = 'User sleep'"), Is.False);
        Assert.That((await Db.ExecAsync("select count(*) from t")).Scalar<int>(), Is.Zero);
    }

    [Test]
    public async Task A_timeout_is_not_fatal()
    {
        await Db.PingAsync();
        var error = await FailureOf(Db.ExecAsync(new Statement("select sleep(100)") { Timeout = TimeSpan.FromMilliseconds(200) }));
        Assert.That((error.Kind, error.IsFatal), Is.EqualTo((ErrorKind.Timeout, false)));
        await Db.PingAsync();
    }

    [Test]
    public async Task A_lost_reply_is_fatal_and_leaves_the_outcome_unknown()
    {
        using var proxy = new TcpProxy(Server.Port);
        await using var db = await DbHandle.OpenAsync(Server.Dsn(Database, proxy.Port));
        var dropped = proxy.DropRepliesAfter("insert into t");
        var write = db.ExecAsync("insert into t values (1, 'a')");
        await dropped;
        proxy.CutConnections();

        var error = await FailureOf(write);
        Assert.That((error.Kind, error.Outcome, error.IsFatal), Is.EqualTo((ErrorKind.ConnectionLost, Outcome.Unknown, true)));
        Assert.That(Keys, Is.EqualTo(new[] { 1 }));
    }

    [TestCase("provider:No.Such.Factory;Password=hunter2", "cannot find the type 'No.Such.Factory'")]
    [TestCase("provider:System.String;Password=hunter2", "is not a DbProviderFactory")]
    [TestCase("{0};Password=hunter2", "Access denied")]
    [TestCase("{0};Colour=red;Password=hunter2", "'colour'")]
    [TestCase("{0};Port=hunter2", "'port'")]
    [TestCase("{0};Pwd=a;hunter2=b", "after the password")]
    [TestCase("{0};Password='hunter2", "malformed")]
    public async Task A_failed_connect_names_its_cause_and_no_password(string dsn, string cause)
    {
        var error = await FailureOf(DbHandle.OpenAsync(dsn.Replace("{0}", Dsn)));
        Assert.That(error.Kind, Is.EqualTo(ErrorKind.Connect));
        Assert.That(error.ToString(), Does.Contain(cause).And.Not.Contain("hunter2").And.Not.Contain(Server.Password));
    }
}

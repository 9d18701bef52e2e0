using System.Data;
using System.Data.Common;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Ado;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class SameAsDriverTests(Engine engine)
{
    private const string Table = "create table t (id integer primary key, name varchar(20) not null unique, note text)";
    private const string Rows = "insert into t values (1, 'a', null), (2, 'b', 'x'), (3, 'c', 'y')";

    [Test]
    public Task Counts_of_rows_and_scalars() => Transcript.Compare(engine, (c, log) =>
    {
        string[] commands =
        [
            Table, "select 1", Rows, "select * from t where id = 0", "update t set note = 'z' where id > 1", "update t set note = 'z' where id > 9",
            "update t set note = 'q'; delete from t where id = 3", "select 1; update t set note = 'r'", "update t set note = 's' returning id",
            "update t set note = null; select note from t", "select 1; select 2", "select 1 where 1 = 0; select 2", "-- nothing", ";", "",
            "selec", "select * from missing", "insert into t values (1, 'z', null)", "insert into t values (9, null, null)",
        ];
        foreach (var sql in commands)
        {
            log.Note(() => c.Run(sql), $"run {sql}");
            log.Note(() => c.Value(sql), $"value {sql}");
            log.Note(() => c.Reader(sql).All(), $"read {sql}");
        }
    });

    [Test]
    public Task A_script_that_fails_half_way() => Transcript.Compare(engine, (c, log) =>
    {
        c.Run(Table);
        log.Note(() => c.Run("insert into t values (1, 'a', null); insert into t values (1, 'b', null); insert into t values (3, 'c', null)"));
        log.Note(() => c.Reader("select id from t").All());
        using var reader = c.Reader("select 1; select * from missing");
        log.Note(() => reader.Read());
        log.Note(() => reader.NextResult());
    });

    [Test]
    public Task An_error_among_the_rows_comes_after_those_before_it() => Transcript.Compare(engine, (c, log) =>
    {
        using var reader = c.Reader(Calls.Numbers(5, engine == Engine.Sqlite ? "abs(-9223372036854775805 - n)" : "6 / (3 - n)"));
        log.Note(() => reader.Read());
        log.Note(() => reader.Read());
        log.Note(() => reader.Read());
    });

    [Test]
    public Task A_reader_in_the_wrong_state() => Transcript.Compare(engine, (c, log) =>
    {
        void Probe(DbDataReader r, string when)
        {
            Func<object>[] calls =
            [
                () => r.FieldCount, () => r.HasRows, () => r.IsClosed, () => r.Depth, () => r.GetName(0), () => r.GetFieldType(3), () => r.GetDataTypeName(-1), () => r.GetOrdinal("B"),
                () => r.GetOrdinal("b"), () => r.GetOrdinal("a"), () => r.GetOrdinal("none"), () => r.GetFieldType(1), () => r.GetDataTypeName(1), () => r.GetValue(0),
                () => r.GetValue(3), () => r["b"], () => r.IsDBNull(0), () => r.GetValues(new object[4]),
            ];
            foreach (var (index, call) in calls.Index())
            {
                log.Note(call, $"{when}, call {index}");
            }
        }

        var reader = c.Reader("select 1 as a, 'x' as b, 3 as a");
        Probe(reader, "before the first row");
        reader.Read();
        Probe(reader, "on it");
        log.Note(() => reader.Read());
        log.Note(() => reader.Read());
        log.Note(() => reader.GetValue(0));
        log.Note(() => reader.NextResult());
        Probe(reader, "after the last result");
        reader.Close();
        Probe(reader, "closed");
        log.Note(() => reader.Read());
        log.Note(() => reader.NextResult());
        log.Do(reader.Dispose);
    });

    [Test]
    public Task A_connection_and_command_in_the_wrong_state() => Transcript.Compare(engine, (c, log) =>
    {
        List<string> changes = [];
        c.StateChange += (_, change) => changes.Add($"{change.OriginalState} to {change.CurrentState}");
        log.Do(c.Open);
        log.Do(() => c.ConnectionString = "Data Source=other.db");
        log.Note(() => c.ServerVersion);
        log.Note(() => c.CreateCommand().CommandTimeout);
        log.Do(() => c.CreateCommand().CommandType = CommandType.StoredProcedure);
        log.Note(() => c.CreateCommand().Parameters[0]);
        log.Do(() => c.CreateCommand().Parameters.Add("text"));
        log.Do(() => c.CreateCommand().Cancel());
        var command = c.Command("select 1");
        using (var reader = command.ExecuteReader())
        {
            log.Note(command.ExecuteScalar);
            log.Note(() => c.Value("select 2"));
        }

        var disposed = c.Command("select 1");
        using (var reader = disposed.ExecuteReader())
        {
            disposed.Dispose();
            log.Note(() => reader.IsClosed);
        }

        log.Note(command.ExecuteScalar);
        var open = command.ExecuteReader();
        c.Close();
        log.Do(c.Close);
        log.Note(() => (c.State, open.IsClosed));
        log.Note(() => c.Value("select 1"));
        log.Note(c.BeginTransaction);
        log.Do(c.Command("select 1").Prepare);
        c.Open();
        log.Note(() => c.Value("select 1"));
        log.Note(() => changes);
        command = c.Command("select 1");
        command.Connection = null;
        log.Note(command.ExecuteScalar);
    });

    [Test]
    public Task Placeholders_find_their_parameters() => Transcript.Compare(engine, (c, log) =>
    {
        log.Note(() => c.Value("select @a + :b + @a", ("b", 2), ("@a", 10), ("unused", 0)));
        log.Note(() => c.Value("select 1", ("unused", 0)));
        log.Note(() => c.Value("select '@a' /* @b */", ("a", 1), ("b", 2)));
        log.Note(() => c.Reader("select 1").All());
        log.Note(() => c.Command("select @a; select @b, @a", ("a", 1), ("b", "x")).ExecuteReader().All());
        log.Note(() => engine == Engine.Sqlite ? c.Value("select $b - $a", ("$a", 1), ("$b", 5)) : c.Value("select $2 - $1", ("", 1), ("", 5)));
        log.Note(() => engine == Engine.Sqlite ? c.Value("select ?2 - ?1", ("?2", 5), ("?1", 1)) : c.Value("select '{\"k\":1}'::jsonb ? @k", ("k", "k")));
        log.Note(() => c.Value(engine == Engine.Sqlite ? "select @a" : "select @ a"));
        string[] spellings = ["select @p || $p || :p || @p", "select $p", "select :p; select @p, :p", "select $1", "select ?2 || ?1"];
        foreach (var sql in engine == Engine.Sqlite ? spellings : [])
        {
            var twins = c.Command(sql, ("@p", "a"), ("$p", "b"), (":p", "c"), ("?1", "d"), ("$1", "e"), ("?2", "f"));
            log.Note(() => twins.ExecuteReader().All());
            log.Note(() => twins.Parameters["$p"].Value);
        }

        var command = c.Command("select @a", ("a", 1));
        command.Prepare();
        log.Note(command.ExecuteScalar);
        command.Parameters["a"].Value = 2;
        log.Note(command.ExecuteScalar);
    });

    [Test]
    public Task Each_behaviour([Values(CommandBehavior.SingleRow, CommandBehavior.SingleResult, CommandBehavior.SchemaOnly, CommandBehavior.CloseConnection)] CommandBehavior behavior) =>
        Transcript.Compare(engine, (c, log) =>
        {
            c.Run($"{Table}; {Rows}");
            log.Note(() => c.Reader("select id from t order by id; select name from t order by id; delete from t where id = 1", behavior).All());
            log.Note(() => c.State);
            log.Note(() => c.Value("select count(*) from t"));
        });

    [Test]
    public Task Transactions_and_savepoints() => Transcript.Compare(engine, (c, log) =>
    {
        c.Run(Table);
        using (var dropped = c.BeginTransaction())
        {
            log.Note(() => (dropped.IsolationLevel, dropped.SupportsSavepoints, dropped.Connection == c));
            log.Note(c.BeginTransaction);
            c.Run(Rows);
        }

        log.Note(() => c.Value("select count(*) from t"));
        var early = c.Command("select 1");
        var transaction = c.BeginTransaction(IsolationLevel.RepeatableRead);
        log.Note(() => transaction.IsolationLevel);
        log.Note(early.ExecuteScalar);
        c.Run(Rows);
        transaction.Save("a \"b\"; c");
        c.Run("delete from t");
        log.Note(() => c.Run("insert into t values (1, null, null)"));
        log.Note(() => c.Value("select count(*) from t"));
        transaction.Rollback("a \"b\"; c");
        transaction.Release("a \"b\"; c");
        log.Do(() => transaction.Save(null));
        transaction.Commit();
        log.Do(transaction.Commit);
        log.Do(transaction.Rollback);
        log.Do(() => transaction.Save("late"));
        log.Do(transaction.Dispose);
        log.Note(() => Assert.Catch(transaction.Commit).GetType());
        log.Note(() => c.Value("select count(*) from t"));
        log.Note(() => c.BeginTransaction(IsolationLevel.Chaos));
        c.Run("begin");
        c.Run("delete from t");
        c.Run("rollback");
        c.BeginTransaction();
        c.Run("delete from t");
        c.Close();
        c.Open();
        log.Note(() => c.Value("select count(*) from t"));
    });

    [Test]
    public Task Session_state_lasts_from_command_to_command() => Transcript.Compare(engine, (c, log) =>
    {
        var (key, last) = engine == Engine.Sqlite ? ("integer", "last_insert_rowid(), changes()") : ("serial", "lastval(), currval('k_id_seq')");
        c.Run($"create table k (id {key} primary key, n int)");
        log.Note(() => c.Reader($"select {last}").All());
        c.Run("insert into k (n) values (1), (2)");
        log.Note(() => c.Reader($"select {last}").All());
        log.Note(() => c.Reader($"insert into k (n) values (3); select {last}").All());
        c.Run("update k set n = 0");
        log.Note(() => c.Reader($"select {last}").All());
        using (var transaction = c.BeginTransaction())
        {
            log.Note(() => c.Reader($"select {last}").All());
            c.Run("insert into k (n) values (4)");
            transaction.Commit();
        }

        log.Note(() => c.Reader($"select {last}").All());
        c.Run("create temp table scratch as select * from k");
        c.Run(engine == Engine.Sqlite ? "pragma cache_size = 77" : "set work_mem = '77MB'");
        log.Note(() => c.Value("select count(*) from scratch"));
        log.Note(() => c.Value(engine == Engine.Sqlite ? "pragma cache_size" : "show work_mem"));
    });

    [Test]
    public Task A_data_table_is_loaded([Values(CommandBehavior.Default, CommandBehavior.KeyInfo)] CommandBehavior behavior) => Transcript.Compare(engine, (c, log) =>
    {
        c.Run($"{Table}; {Rows}");
        foreach (var sql in new[] { "select id, name, note, id + 1 as next from t order by id", "select id, name from t where id = 0" })
        {
            using var table = new DataTable();
            using (var reader = c.Reader(sql, behavior))
            {
                log.Note(() => reader.GetColumnSchema().Select(column => (column.ColumnName, column.ColumnOrdinal, column.DataType, column.DataTypeName, column.IsKey == true, column.AllowDBNull != false)));
                table.Load(reader);
            }

            log.Note(() => table.Columns.Cast<DataColumn>().Select(column => (column.ColumnName, column.DataType, column.AllowDBNull, column.MaxLength, column.Unique)));
            log.Note(() => table.PrimaryKey.Select(column => column.ColumnName));
            log.Note(() => table.Rows.Cast<DataRow>().Select(row => row.ItemArray));
        }

        using var keyed = c.Reader("select id, name as label from t", CommandBehavior.KeyInfo);
        log.Note(() => keyed.GetColumnSchema().Select(column => (column.BaseSchemaName, column.BaseTableName, column.BaseColumnName)));
    });

    [Test]
    public Task Defaults_of_commands_and_parameters() => Transcript.Compare(engine, (c, log) =>
    {
        log.Note(() => c.CreateCommand().UpdatedRowSource);
        log.Note(() => c.CreateCommand().CreateParameter().DbType);
        log.Note(() => c.Command("select @n", ("n", 1)).Parameters[0].DbType);
    });

    [Test]
    public Task Schema_collections() => Transcript.Compare(engine, (c, log) =>
    {
        static object Cells(DataTable table) =>
            table.Rows.Cast<DataRow>().Select(row => row.ItemArray).Prepend([.. table.Columns.Cast<DataColumn>().Select(column => column.ColumnName)]);

        c.Run(Table);
        log.Note(() => Cells(c.GetSchema()));
        log.Note(() => Cells(c.GetSchema("ReservedWords")));
        log.Note(() => Assert.Catch(() => c.GetSchema("none")) is ArgumentException);
        if (engine == Engine.Postgres)
        {
            log.Note(() => c.GetSchema("Columns", [null, "public", "t"]).Rows.Cast<DataRow>().Select(row => row.ItemArray[1..]));
            log.Note(() => Cells(c.GetSchema("DataSourceInformation")));
        }

        log.Note(() => c.Value("select count(*) from t"));
    });

    [Test]
    public Task Large_results_and_async_calls() => Transcript.Compare(engine, async (c, log) =>
    {
        var large = Calls.Numbers(100_000, "n, 'some text to fill the chunks'");
        for (var round = 0; round < 2; round++)
        {
            await log.NoteAsync(async () =>
            {
                await using var reader = await c.Command($"{large}; select 7").ExecuteReaderAsync();
                var sum = 0L;
                while (await reader.ReadAsync())
                {
                    sum += await reader.GetFieldValueAsync<long>(0);
                }

                return (sum, await reader.NextResultAsync(), await reader.ReadAsync(), reader.GetInt32(0));
            });
        }

        log.Note(() => c.Value(large));
        log.Note(() => c.Run(large));
        using (var left = c.Reader(large))
        {
            log.Note(() => left.Read());
        }

        var cancelled = new CancellationToken(canceled: true);
        await log.NoteAsync(() => c.Command("select 1").ExecuteScalarAsync(cancelled));
    });
}

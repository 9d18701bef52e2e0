using System.Data;
using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

internal sealed class DapperTests
{
    [Test]
    public Task Dapper_gives_what_it_gives_on_the_driver([Values] Engine engine) => Transcript.Compare(engine, async (c, log) =>
    {
        const string Insert = "insert into person values (@Id, @Name, @Born, @Balance, @Active, @Day)";
        var born = new DateTime(2001, 2, 3, 4, 5, 6);
        Person[] people = [.. Enumerable.Range(1, 3).Select(id => new Person { Id = id, Name = id == 2 ? null : $"p{id}", Born = born, Balance = id + 0.25m, Active = id > 1, Day = (DayOfWeek)id })];
        c.Execute("create table person (id int primary key, name text, born timestamp, balance numeric, active boolean, day int)");
        log.Note(() => c.Execute(Insert, people));
        log.Note(() => c.Execute(Insert, people[0]));
        log.Note(() => c.Query<Person>("select * from person order by id"));
        log.Note(() => c.Query("select * from person order by id"));
        log.Note(() => c.Query<Person>("select * from person order by id", buffered: false).First());
        log.Note(() => c.Query<(int, string)>("select id, name from person order by id"));
        log.Note(() => c.Query<Named>("select cast(id as bigint) as id, name from person order by id"));
        log.Note(() => c.QuerySingle<Person>("select * from person"));
        log.Note(() => c.QueryFirstOrDefault<Person>("select * from person where id = @id", new { id = 9 }));
        log.Note(() => c.Query<int>("select id from person where @name is null or name = @name order by id", new { name = (string)null }));
        log.Note(() => c.ExecuteScalar<decimal>("select sum(balance) from person"));
        log.Note(() => c.Query<Person, Named, string>("select *, cast(7 as bigint) as id, 'x' as name from person order by 1", (left, right) => $"{left.Id} {right.Id}"));
        foreach (var ids in new int[][] { [1, 3], [2], [] })
        {
            log.Note(() => c.Query<int>($"select id from person where id {(engine == Engine.Sqlite ? "in @ids" : "= any(@ids)")} order by id", new { ids }));
        }

        using (var grid = c.QueryMultiple("select count(*) from person; update person set day = @day; select * from person order by id", new { day = 5 }))
        {
            log.Note(() => grid.ReadSingle<int>());
            log.Note(() => grid.Read<Person>());
        }

        await log.NoteAsync(() => c.QueryAsync<Person>("select * from person where id > @id order by id", new { id = 1 }));
        await log.NoteAsync(() => c.QueryUnbufferedAsync<int>("select id from person order by id").ToListAsync().AsTask());
        await log.NoteAsync(() => c.QuerySingleAsync<int>("insert into person (id) values (@id) returning id", new { id = 4 }));
        await using (var transaction = await c.BeginTransactionAsync())
        {
            await log.NoteAsync(() => c.ExecuteAsync("delete from person", transaction: transaction));
        }

        // Dapper opens and closes a closed connection by itself.
        await c.CloseAsync();
        await log.NoteAsync(() => c.QueryAsync<int>("select count(*) from person"));
        log.Note(() => c.State);
    });

    [Test]
    public Task Procedures_and_batches_work_as_on_Npgsql() => Transcript.Compare(Engine.Postgres, (c, log) =>
    {
        c.Execute("create table t (n int primary key)");
        c.Execute("create procedure twice(a int, inout b int, out c text) language sql as 'select a * 2 + b, ''ok'''");
        var parameters = new DynamicParameters(new { a = 4 });
        parameters.Add("b", 1, direction: ParameterDirection.InputOutput);
        parameters.Add("c", dbType: DbType.String, direction: ParameterDirection.Output);
        log.Note(() => c.Execute("twice", parameters, commandType: CommandType.StoredProcedure));
        log.Note(() => (parameters.Get<int>("b"), parameters.Get<string>("c")));

        var batch = BatchOf(c, "insert into t values (1), (2)", "select n from t order by n", "delete from t where n = 1");
        log.Note(() => batch.ExecuteReader().All());
        log.Note(() => batch.BatchCommands.Select(command => command.RecordsAffected));
        log.Note(() => BatchOf(c, "insert into t values (3)", "insert into t values (2)").ExecuteNonQuery());
        log.Note(() => BatchOf(c, "insert into t values (4)", "select sum(n) from t").ExecuteScalar());
    });

    [Test]
    public void A_batch_on_Sqlite_is_all_or_nothing()
    {
        using var connection = new AsyncDbConnection("sqlite::memory:");
        connection.Open();
        connection.Execute("create table t (n int primary key)");
        Assert.That(BatchOf(connection, "insert into t values (1)", "insert into t values (2), (3)").ExecuteNonQuery(), Is.EqualTo(3));
        Assert.Throws<AsyncDbException>(() => BatchOf(connection, "insert into t values (4)", "insert into t values (1)").ExecuteNonQuery());
        Assert.That(connection.Query<int>("select n from t"), Is.EqualTo(new[] { 1, 2, 3 }));
    }

    [Test]
    public async Task A_numeric_column_of_nulls_integers_and_reals_maps_to_decimal_in_any_order()
    {
        await using var handle = await DbHandle.OpenAsync("sqlite::memory:");
        await using var connection = new AsyncDbConnection(handle);
        await handle.ExecAsync("create table t (balance numeric)");
        foreach (var values in new decimal?[][] { [null, 4, 4.25m], [4, 4.25m, null], [4.25m, null, 4], [.. Enumerable.Repeat<decimal?>(4, 100_000), 4.25m] })
        {
            await handle.ExecAsync("delete from t");
            await handle.ExecManyAsync("insert into t values (?)", values.Select(value => new object[] { value }));
            Assert.That(connection.Query<Account>("select * from t").Select(row => row.Balance), Is.EqualTo(values));
            Assert.That((await connection.QueryAsync<decimal?>("select * from t")), Is.EqualTo(values));
            using var reader = (await handle.ExecAsync("select * from t")).CreateDataReader();
            Assert.That(reader.Parse<Account>().Select(row => row.Balance), Is.EqualTo(values));
        }
    }

    [Test]
    public async Task A_result_gives_a_reader_for_data_tables([Values] Engine engine)
    {
        using var database = TestDatabase.Create(engine);
        await using var handle = await DbHandle.OpenAsync(database.Dsn);
        var result = await handle.ExecAsync("create table t (n bigint, s text); insert into t values (1, null), (2, 'b'); select * from t order by n; select 'x' as other");
        using var reader = result.CreateDataReader();
        using DataTable first = new(), second = new();
        first.Load(reader);
        second.Load(reader);
        Assert.That(first.Rows.Cast<DataRow>().Select(row => row.ItemArray), Is.EqualTo(new object[][] { [1L, DBNull.Value], [2L, "b"] }));
        Assert.That((first.Columns[1].DataType, second.Rows[0]["other"], reader.RecordsAffected), Is.EqualTo((typeof(string), "x", 2)));
    }

    private static DbBatch BatchOf(DbConnection connection, params string[] statements)
    {
        var batch = connection.CreateBatch();
        foreach (var sql in statements)
        {
            var command = batch.CreateBatchCommand();
            command.CommandText = sql;
            batch.BatchCommands.Add(command);
        }

        return batch;
    }

    internal sealed record Named(long Id, string Name);

    internal sealed record Account
    {
        public decimal? Balance { get; init; }
    }

    internal sealed record Person
    {
        public int Id { get; init; }

        public string Name { get; init; }

        public DateTime Born { get; init; }

        public decimal Balance { get; init; }

        public bool Active { get; init; }

        public DayOfWeek Day { get; init; }
    }
}

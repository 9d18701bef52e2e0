using System.Text.RegularExpressions;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.EntityFrameworkCore.Tests.Support;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class QueryTests
{
    private ShopFile _file;

    [OneTimeSetUp]
    public void Create()
    {
        _file = new ShopFile();
        using var shop = _file.OnDriver();
        shop.AddRange(new Order { Name = "ab1", Price = 9.1m, Notes = [new() { Text = "soon" }] }, new Order { Name = "cd", Price = 10.2m });
        shop.SaveChanges();
    }

    [OneTimeTearDown]
    public void Delete() => _file.Dispose();

    [Test]
    public async Task Decimals_regular_expressions_and_JSON_work()
    {
        await using var shop = _file.Open();
        Assert.That(await shop.Orders.SumAsync(order => order.Price * 3), Is.EqualTo(57.9m));
        Assert.That(await shop.Orders.OrderBy(order => order.Price).Select(order => order.Name).ToListAsync(), Is.EqualTo(["ab1", "cd"]));
        Assert.That(await shop.Orders.CountAsync(order => Regex.IsMatch(order.Name, @"\d$")), Is.EqualTo(1));
        Assert.That((await shop.Orders.SingleAsync(order => order.Notes.Any(note => note.Text == "soon"))).Notes[0].Text, Is.EqualTo("soon"));
    }

    [Test]
    public void Both_ways_to_register_EF_Cores_functions_give_the_same_ones()
    {
        Assert.That(Registered(connection => Assert.That(ProviderFunctions.TryRegisterDirectly(connection))), Does.Contain("ef_sum").And.Contain("EF_DECIMAL")
            .And.EqualTo(Registered(ProviderFunctions.RegisterThroughContext)));

        string Registered(Action<SqliteConnection> register)
        {
            using var connection = _file.Connect();
            register(connection);
            using var command = new SqliteCommand(
                "select group_concat(name order by name) from (select name from pragma_function_list union select name from pragma_collation_list)", connection);
            return (string)command.ExecuteScalar();
        }
    }

    [Test]
    public async Task Parameters_reach_SQLite_as_on_the_driver()
    {
        var time = new DateTime(2020, 2, 29, 1, 2, 3, 456);
        object[] values =
        [
            DBNull.Value, true, 'x', '\uD83D', "text", "half \uD83D", "whole \U0001F600", "", new byte[] { 1, 2, 3 },
            1.5f, 2.50m, ulong.MaxValue, Stage.Open, Guid.Parse("0f8fad5b-d9cb-469f-a165-70867728950e"),
            time, new DateTimeOffset(time, TimeSpan.FromHours(2)), DateOnly.FromDateTime(time), TimeOnly.FromDateTime(time), time.TimeOfDay,
        ];
        await using Shop shop = _file.Open(), plain = _file.OnDriver();
        await plain.Database.OpenConnectionAsync();
        foreach (var value in values)
        {
            SqliteParameter[] parameters =
            [
                new("@p", value),
                .. (value is string or byte[] ? [-1, 0, 2] : (int[])[]).Select(size => new SqliteParameter("p", value) { Size = size }),
                .. Enum.GetValues<SqliteType>().Select(type => new SqliteParameter("p", value) { SqliteType = type }),
            ];
            foreach (var parameter in parameters)
            {
                Assert.That(await QuoteAsync(shop, parameter), Is.EqualTo(await QuoteAsync(plain, parameter)), $"{value.GetType()} as {parameter.SqliteType}");
            }
        }

        static Task<string> QuoteAsync(Shop shop, SqliteParameter parameter) =>
            shop.Database.SqlQueryRaw<string>("select quote(@p) as Value", parameter).SingleAsync();
    }

    [TestCase("select Missing as Value from Orders")]
    [TestCase("select abs(-9223372036854775806 - Id) as Value from Orders")]
    [TestCase("insert into Orders (Name, Price, Version) values ('cd', 0, 0) returning Id as Value")]
    [TestCase("select 'x' regexp '(' as Value")]
    public async Task An_error_is_the_drivers_exception_with_ours_behind_it(string sql)
    {
        await using Shop shop = _file.Open(), plain = _file.OnDriver();
        var expected = Assert.Throws<SqliteException>(() => _ = plain.Database.SqlQueryRaw<long>(sql).ToList());
        SqliteException[] errors =
        [
            Assert.Throws<SqliteException>(() => _ = shop.Database.SqlQueryRaw<long>(sql).ToList()),
            Assert.ThrowsAsync<SqliteException>(() => shop.Database.SqlQueryRaw<long>(sql).ToListAsync()),
        ];
        foreach (var error in errors)
        {
            Assert.That((error.SqliteErrorCode, error.SqliteExtendedErrorCode), Is.EqualTo((expected.SqliteErrorCode, expected.SqliteExtendedErrorCode)));
            Assert.That(error.Message, Is.EqualTo(expected.Message.Replace(".'.", "'.", StringComparison.Ordinal)));
            Assert.That(error.GetBaseException(), Is.SameAs(error));
            Assert.That(error.FindAsyncDbException().Outcome, Is.EqualTo(Outcome.Failed));
        }

        Assert.That(expected.FindAsyncDbException(), Is.Null);
    }

    [Test]
    public async Task The_parts_of_a_split_query_see_one_snapshot([Values] bool isDefault, [Values] bool isSingle)
    {
        using var file = new ShopFile();
        file.Execute("insert into Orders (Id, Name, Price, Version) values (1, 'a', 0, 0); insert into Lines values (1, 1, 'kept')");
        var options = file.Options().LogTo(_ => file.Execute("delete from Lines"), [Microsoft.EntityFrameworkCore.Diagnostics.RelationalEventId.CommandExecuted]);
        await using var shop = new Shop((isDefault ? options.UseSqlite(sqlite => sqlite.UseQuerySplittingBehavior(QuerySplittingBehavior.SplitQuery)) : options).Options);
        var query = shop.Orders.Include(order => order.Lines).AsQueryable();
        query = isDefault ? query : query.AsSplitQuery();
        Assert.That((isSingle ? await query.SingleAsync() : (await query.ToListAsync())[0]).Lines, Has.Count.EqualTo(1));
        Assert.That(file.Execute("select * from Lines"), Is.Empty);
    }

    [Test]
    public async Task A_query_inside_the_loop_over_another_sees_that_ones_snapshot([Values] bool isOnDriver)
    {
        using var file = new ShopFile();
        file.Execute("insert into Orders (Id, Name, Price, Version) values (1, 'a', 0, 0); insert into Lines values (1, 1, 'kept')");
        await using var shop = isOnDriver ? file.OnDriver() : file.Open();
        List<int> counts = [];
        await foreach (var order in shop.Orders.AsAsyncEnumerable())
        {
            file.Execute("delete from Lines");
            counts.Add(await shop.Orders.SelectMany(other => other.Lines).CountAsync());
        }

        counts.Add(await shop.Orders.SelectMany(order => order.Lines).CountAsync());
        Assert.That(counts, Is.EqualTo([1, 0]));
    }

    [Test]
    public async Task More_loops_than_the_usual_limit_of_connections_each_have_their_snapshot()
    {
        const int Loops = 110;
        using var file = new ShopFile();
        file.Execute("insert into Orders (Id, Name, Price, Version) values (1, 'a', 0, 0)");
        var counts = new List<int>();
        await OpenLoopAsync(0);
        Assert.That(counts, Is.EqualTo(Enumerable.Range(0, Loops).Reverse()));

        async Task OpenLoopAsync(int depth)
        {
            await using var shop = file.Open();
            await foreach (var order in shop.Orders.AsAsyncEnumerable())
            {
                file.Execute($"insert into Lines values ({depth}, 1, 'new')");
                await (depth + 1 < Loops ? OpenLoopAsync(depth + 1) : Task.CompletedTask);
                counts.Add(await shop.Orders.SelectMany(other => other.Lines).CountAsync());
            }
        }
    }

    [Test]
    public async Task Parameters_may_differ_in_their_prefix_alone([Values] bool isOnDriver)
    {
        await using var shop = isOnDriver ? _file.OnDriver() : _file.Open();
        var query = shop.Database.SqlQueryRaw<string>("select @p || '/' || $p as Value", new SqliteParameter("@p", "a"), new SqliteParameter("$p", "b"));
        Assert.That(await query.SingleAsync(), Is.EqualTo("a/b"));
    }

    [Test]
    public async Task A_query_that_is_not_split_is_one_request()
    {
        await using var shop = _file.Open();
        await shop.Database.CanConnectAsync();
        Assert.That(await Sent.CountAsync(shop, async () => await shop.Orders.FindAsync(1)), Is.EqualTo(1));
        Assert.That(await Sent.CountAsync(shop, () => shop.Orders.ToListAsync()), Is.EqualTo(1));
    }
}

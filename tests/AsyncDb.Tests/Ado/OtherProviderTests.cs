using AsyncDb.Ado;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

internal sealed class OtherProviderTests
{
    [Test]
    public async Task Dapper_and_transactions_work_over_MariaDB()
    {
        var server = MariaDbServer.Shared;
        await using var pool = new DbPool(server.Dsn(server.CreateDatabase()));
        await using var connection = await new AsyncDbDataSource(pool).OpenConnectionAsync();
        connection.Execute("create table t (id bigint auto_increment primary key, name text)");
        using (var transaction = connection.BeginTransaction())
        {
            Assert.That(connection.Execute("insert into t (name) values (@name), (null)", new { name = "a" }), Is.EqualTo(2));
            transaction.Save("a `b`");
            connection.Execute("delete from t");
            transaction.Rollback("a `b`");
            transaction.Commit();
        }

        Assert.That(connection.ExecuteScalar<int>("select last_insert_id()"), Is.EqualTo(1));
        Assert.That(connection.Query<DapperTests.Named>("select * from t where id in @ids order by id", new { ids = new[] { 1, 2 } }), Is.EqualTo(new DapperTests.Named[] { new(1, "a"), new(2, null) }));
        using var reader = connection.Command("select id, name from t where id = ?", ("", 2)).ExecuteReader();
        Assert.That((reader.Read(), reader.GetInt32(0), reader.GetValue(1)), Is.EqualTo((true, 2, DBNull.Value)));
        Assert.Throws<InvalidCastException>(() => reader.GetString(1));
    }
}

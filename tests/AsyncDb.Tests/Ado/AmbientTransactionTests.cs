using System.Transactions;
using AsyncDb.Ado;
using AsyncDb.Tests.Pools;
using AsyncDb.Tests.Support;
using Dapper;

namespace AsyncDb.Tests.Ado;

internal sealed class AmbientTransactionTests() : PoolFixture(Engine.Postgres)
{
    [Test]
    public Task A_scope_commits_or_undoes_as_on_Npgsql() => Transcript.Compare(Engine.Postgres, async (c, log) =>
    {
        c.Run("create table t (n int)");
        c.Close();
        foreach (var completes in new[] { false, true })
        {
            using (var scope = NewScope())
            {
                await c.ExecuteAsync("insert into t values (1)");
                c.Open();
                c.Run("insert into t values (2)");
                log.Note(() => (c.Value("select count(*) from t"), c.Value("show transaction_isolation")));
                log.Note(c.BeginTransaction);
                c.Close();
                Complete(scope, completes);
            }

            c.Open();
            using (var scope = NewScope())
            {
                c.EnlistTransaction(Transaction.Current);
                c.Run("insert into t values (4)");
                Complete(scope, completes);
            }

            log.Note(() => c.Value("select sum(n) from t"));
            c.Close();
        }
    });

    [Test]
    public void A_second_connection_is_refused_unless_it_does_not_enlist()
    {
        using (NewScope())
        {
            using AsyncDbConnection first = new(Database.ConnectionString), second = new(Database.ConnectionString);
            using var apart = new AsyncDbConnection(Database.ConnectionString + ";Enlist=false");
            first.Open();
            first.Run("insert into t values (1)");
            Assert.That(Assert.Throws<NotSupportedException>(second.Open).Message, Does.Contain("TransactionScope"));
            apart.Execute("insert into t values (2)");
        }

        Assert.That(Stored, Is.EqualTo([2]));
    }

    [Test]
    public void Nothing_is_written_in_a_scope_that_was_aborted([Values] bool hasOpenReader)
    {
        using var connection = new AsyncDbDataSource(PoolOf(1)).CreateConnection();
        using (NewScope())
        {
            connection.Open();
            connection.Run("insert into t values (1)");
            using (hasOpenReader ? connection.Reader(Calls.Numbers(200_000)) : null)
            {
                Transaction.Current.Rollback();
            }

            Assert.Throws<TransactionAbortedException>(() => connection.Run("insert into t values (2)"));
        }

        connection.Run("insert into t values (3)");
        Assert.That(Stored, Is.EqualTo([3]));
    }

    [Test]
    public void A_scope_whose_commit_fails_says_so()
    {
        var pool = PoolOf(1);
        using var connection = new AsyncDbDataSource(pool).CreateConnection();
        var scope = NewScope();
        connection.Execute("insert into t values (1)");
        Assert.Throws<AsyncDbException>(() => connection.Execute("insert into t values (1)"));
        scope.Complete();
        Assert.Throws<TransactionAbortedException>(scope.Dispose);
        Assert.That((Stored.Count, pool.Stats.Held), Is.EqualTo((0, 0)));
    }

    private static TransactionScope NewScope() => new(TransactionScopeAsyncFlowOption.Enabled);

    private static void Complete(TransactionScope scope, bool completes)
    {
        if (completes)
        {
            scope.Complete();
        }
    }
}

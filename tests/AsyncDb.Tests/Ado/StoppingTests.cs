using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Ado;

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
internal sealed class StoppingTests(Engine engine) : IDisposable
{
    private TestDatabase _database;
    private DbPool _pool;
    private DbConnection _connection;

    private string Endless => engine == Engine.Sqlite ? Calls.Numbers(long.MaxValue, "count(*)") : "select pg_sleep(1000)";

    private bool IsRunning => engine == Engine.Sqlite
        ? _pool.Stats.Running == 1
        : _database.Scalar<int>("select count(*) from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'") == 1;

    [OneTimeSetUp]
    public void Open()
    {
        _database = TestDatabase.Create(engine);
        _pool = new DbPool(_database.Dsn, new PoolOptions { MaxWorkers = 1 });
        _connection = new AsyncDbDataSource(_pool).OpenConnection();
    }

    public void Dispose()
    {
        _connection.Dispose();
        _pool.Dispose();
        _database.Dispose();
    }

    // With one worker, an answer proves that the query before it has stopped.
    [TearDown]
    public void The_same_worker_goes_on() => Assert.That((_connection.Value("select 'next'"), _pool.Stats.Restarts), Is.EqualTo(("next", 0)));

    [Test]
    public async Task Cancel_stops_a_blocked_call([Values] bool reads)
    {
        var command = _connection.Command(Endless);
        var call = Task.Factory.StartNew(() => reads ? command.ExecuteReader().All() : command.ExecuteScalar(), TaskCreationOptions.LongRunning);
        await Wait.Until(() => IsRunning, "the query runs");
        command.Cancel();
        Assert.CatchAsync<OperationCanceledException>(() => call);
        command.CommandText = "select 1";
        Assert.That(command.ExecuteScalar(), Is.EqualTo(1));
    }

    [Test]
    public async Task A_token_stops_a_query()
    {
        using var stop = new CancellationTokenSource();
        var call = _connection.Command(Endless).ExecuteReaderAsync(stop.Token);
        await Wait.Until(() => IsRunning, "the query runs");
        await stop.CancelAsync();
        Assert.That(Assert.CatchAsync<OperationCanceledException>(() => call).CancellationToken, Is.EqualTo(stop.Token));
    }

    [Test]
    public async Task A_token_is_obeyed_while_rows_are_at_hand()
    {
        await using var reader = await _connection.Command("select 1").ExecuteReaderAsync();
        Assert.CatchAsync<OperationCanceledException>(() => reader.ReadAsync(new CancellationToken(canceled: true)));
    }

    [Test]
    public void The_timeout_stops_a_query([Values] bool isAsync)
    {
        var command = _connection.Command(Endless);
        command.CommandTimeout = 1;
        var error = isAsync ? Assert.ThrowsAsync<AsyncDbException>(() => command.ExecuteReaderAsync()) : Assert.Throws<AsyncDbException>(() => command.ExecuteNonQuery());
        Assert.That((error.Kind, error.Message.Contains("CommandTimeout", StringComparison.Ordinal)), Is.EqualTo((ErrorKind.Timeout, true)));
    }

    [Test]
    public void Cancel_ends_an_endless_reader([Values] bool readsOn)
    {
        var command = _connection.Command(Calls.Numbers(long.MaxValue));
        using var reader = command.ExecuteReader();
        Assert.That(reader.Read(), Is.True);
        command.Cancel();
        if (readsOn)
        {
            Assert.Catch<OperationCanceledException>(() => reader.All());
        }
    }

    [Test]
    public async Task A_token_stops_the_wait_for_a_worker()
    {
        await using var lease = await _pool.LeaseAsync();
        using var stop = new CancellationTokenSource();
        var begin = _connection.BeginTransactionAsync(stop.Token).AsTask();
        await stop.CancelAsync();
        Assert.CatchAsync<OperationCanceledException>(() => begin);
        Assert.That(_pool.Stats.Queued, Is.Zero);
    }

    [Test]
    public void Blocking_calls_need_no_turn_of_a_single_threaded_context()
    {
        var (outer, context) = (SynchronizationContext.Current, new CallbackQueue());
        SynchronizationContext.SetSynchronizationContext(context);
        try
        {
            using var connection = new AsyncDbConnection(_database.ConnectionString);
            connection.Open();
            using var transaction = connection.BeginTransaction();
            Assert.That(connection.Reader(Calls.Numbers(200_000)).All(), Has.Count.EqualTo(200_002));
            transaction.Commit();
            Assert.That(connection.Command("select 1").ExecuteScalarAsync().GetAwaiter().GetResult(), Is.EqualTo(1));
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(outer);
        }

        Assert.That(context.Pump(), Is.Zero);
    }
}

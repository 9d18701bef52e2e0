using System.Collections.Concurrent;
using System.Data.Common;
using AsyncDb.Hosting;
using AsyncDb.Tests.Support;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace AsyncDb.Tests.Hosting;

internal sealed class HostTests
{
    private TempFolder _folder;

    [SetUp]
    public void MakeFolder() => _folder = new TempFolder();

    [TearDown]
    public void RemoveFolder() => _folder.Dispose();

    [Test]
    public async Task Each_database_is_one_pool_behind_all_its_services()
    {
        using var host = Build("ConnectionStrings:Default={0}/a.db|AsyncDb:Audit={0}/b.db");
        await host.StartAsync();
        var services = host.Services;
        await services.GetRequiredKeyedService<IDbExecutor>("audit").ExecAsync("create table entry as select 7");

        await using var command = services.GetRequiredKeyedService<DbDataSource>("AUDIT").CreateCommand("select * from entry");
        Assert.That(await command.ExecuteScalarAsync(), Is.EqualTo(7));
        await using var count = services.GetRequiredService<DbDataSource>().CreateCommand("select count(*) from sqlite_schema");
        Assert.That(await count.ExecuteScalarAsync(), Is.Zero);
        Assert.That(services.GetRequiredKeyedService<DbPool>("Audit"), Is.SameAs(services.GetRequiredService<DbRegistry>().Get("audit")));
        Assert.That(services.GetRequiredService<IDbExecutor>(), Is.SameAs(services.GetRequiredKeyedService<DbPool>("Default")));
    }

    [Test]
    public void A_misspelt_option_keeps_the_host_from_starting()
    {
        using var host = Build("AsyncDb:Dsn={0}/a.db|AsyncDb:Default:MinIdel=1");
        Assert.That(() => host.StartAsync(), Throws.TypeOf<OptionsValidationException>().With.Message.Contain("MinIdel").And.Message.Contain("MinIdle"));
    }

    [Test]
    public async Task The_hook_adds_code_and_the_hosts_log_hears_the_workers()
    {
        var log = new Log();
        using var host = Build(
            "AsyncDb:Shop:MinIdle=1",
            builder => builder.Logging.SetMinimumLevel(LogLevel.Debug).AddProvider(log),
            database =>
            {
                database.Dsn = _folder.PathOf($"{database.Name}.db");
                database.Pool = database.Pool with { SqlFunctions = new Dictionary<string, Delegate> { ["twice"] = (long number) => 2 * number } };
            });
        await host.StartAsync();

        await Wait.Until(() => log.Lines.Any(line => line.Contains("connected to") && line.Contains("Shop.db")), "a worker has started unasked");
        Assert.That((await host.Services.GetRequiredService<IDbExecutor>().ExecAsync("select twice(21)")).Scalar<int>(), Is.EqualTo(42));
    }

    [Test]
    public async Task The_health_check_covers_the_databases_in_use_and_no_others()
    {
        using var host = Build("ConnectionStrings:Default={0}/a.db|ConnectionStrings:Broken={0}/no/such/folder/b.db");
        await host.StartAsync();
        var health = host.Services.GetRequiredService<HealthCheckService>();
        var before = (await health.CheckHealthAsync()).Entries["asyncdb"];
        host.Services.GetRequiredKeyedService<DbPool>("Broken");
        var after = (await health.CheckHealthAsync()).Entries["asyncdb"];

        Assert.That(before.Status, Is.EqualTo(HealthStatus.Healthy));
        Assert.That(before.Data.Keys, Is.EqualTo(new[] { "Default" }));
        Assert.That((after.Status, after.Description), Is.EqualTo((HealthStatus.Unhealthy, "No answer from Broken (Connect).")));
    }

    [Test]
    public async Task Stopping_finishes_queued_writes_also_those_of_a_service_that_stops_last()
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Services.AddHostedService<WritesWhenStopped>().AddAsyncDb(ConfigurationTests.From($"AsyncDb:Dsn={_folder.PathOf("a.db")}"));
        using var host = builder.Build();
        await host.StartAsync();
        var pool = host.Services.GetRequiredService<DbPool>();
        await pool.ExecAsync("create table t (k)");
        var workers = pool.Stats.WorkerProcessIds;
        await host.StopAsync();

        Assert.That(workers.Where(Support.Processes.IsAlive), Is.Empty);
        await using var db = await DbHandle.OpenAsync(_folder.PathOf("a.db"));
        Assert.That((await db.ExecAsync("select count(*) from t")).Scalar<int>(), Is.EqualTo(100));
    }

    [Test]
    public async Task A_query_that_outlasts_the_shutdown_timeout_is_stopped()
    {
        using var host = Build("AsyncDb:Dsn={0}/a.db|AsyncDb:MaxWorkers=1|AsyncDb:Load=1", builder => builder.Services.Configure<HostOptions>(options => options.ShutdownTimeout = TimeSpan.FromMilliseconds(100)));
        await host.StartAsync();
        var pool = host.Services.GetRequiredService<DbPool>();
        await pool.ExecAsync("select 1");
        var worker = pool.Stats.WorkerProcessIds.Single();
        var endless = pool.ExecAsync(new Statement("with recursive n(i) as (select 1 union all select i from n) select count(*) from n") { Idempotent = true });
        var waiting = pool.ExecAsync("select 2");
        await host.StopAsync();

        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => endless).Message, Does.Contain("shutdown timeout"));
        Assert.That(Assert.ThrowsAsync<AsyncDbException>(() => waiting).Outcome, Is.EqualTo(Outcome.NotRun));
        Assert.That(Support.Processes.IsAlive(worker), Is.False);
    }

    private IHost Build(string settings, Action<HostApplicationBuilder> prepare = null, Action<DatabaseSettings> configure = null)
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Services.AddAsyncDb(builder.Configuration, configure);

        // Added afterwards, as a secret store or a test's overrides are.
        builder.Configuration.AddConfiguration(ConfigurationTests.From(settings.Replace("{0}", _folder.Path)));
        builder.ConfigureContainer(new DefaultServiceProviderFactory(new ServiceProviderOptions { ValidateOnBuild = true, ValidateScopes = true }));
        prepare?.Invoke(builder);
        return builder.Build();
    }

    private sealed class WritesWhenStopped(IDbExecutor db) : IHostedService
    {
        public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken)
        {
            for (var key = 0; key < 100; key++)
            {
                _ = db.ExecAsync("insert into t values (?)", [key], CancellationToken.None);
            }

            return Task.CompletedTask;
        }
    }

    private sealed class Log : ILoggerProvider, ILogger
    {
        public ConcurrentQueue<string> Lines { get; } = new();

        public ILogger CreateLogger(string categoryName) => this;

        public IDisposable BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        void ILogger.Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception exception, Func<TState, Exception, string> formatter) =>
            Lines.Enqueue(formatter(state, exception));

        public void Dispose() => Lines.Clear();
    }
}

using System.Data.Common;
using AsyncDb.Ado;
using AsyncDb.EntityFrameworkCore.Tests.Support;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Sqlite.Infrastructure.Internal;
using Microsoft.Extensions.DependencyInjection;

namespace AsyncDb.EntityFrameworkCore.Tests;

[Parallelizable]
public class RefusalTests
{
    private const string Memory = "Data Source=:memory:";

    private static DbContextOptionsBuilder Options => new();

    [Test]
    public void Another_provider_is_refused() =>
        AssertRefused(Options.UseInMemoryDatabase("shop"), "Microsoft.EntityFrameworkCore.InMemory");

    [Test]
    public void No_provider_is_refused() => AssertRefused(Options, "Call UseSqlite");

    [Test]
    public void A_connection_of_the_apps_is_refused_however_it_is_given()
    {
        using var connection = new SqliteConnection(Memory);
        AssertRefused(Options.UseSqlite(connection), "SqliteConnection");
        AssertRefused(Options.UseSqlite(new AsyncDbConnection(Memory)), "AsyncDbConnection");
        AssertRefused(Options.UseSqlite(Memory).AddInterceptors(new Replacer()), "SqliteConnection");

        using var shop = new Shop(Options.UseSqlite(Memory).UseAsyncDb().Options);
        Assert.That(() => shop.Database.SetDbConnection(connection), Throws.InvalidOperationException.With.Message.Contains("SqliteConnection"));
    }

    [Test]
    public void An_internal_service_provider_without_our_services_is_refused() => AssertRefused(
        Options.UseSqlite(Memory).UseInternalServiceProvider(new ServiceCollection().AddEntityFrameworkSqlite().BuildServiceProvider()),
        "AddEntityFrameworkAsyncDb");

    [Test]
    public void SpatiaLite_is_refused()
    {
        var options = Options.UseSqlite(Memory);
#pragma warning disable EF1001 // What UseNetTopologySuite does, without its package.
        ((IDbContextOptionsBuilderInfrastructure)options).AddOrUpdateExtension(options.Options.FindExtension<SqliteOptionsExtension>().WithLoadSpatialite(true));
#pragma warning restore EF1001
        AssertRefused(options, "UseNetTopologySuite");
    }

    [TestCase("Data Source=a.db;Host=b", 8, "host")]
    [TestCase(Memory, 0, "PoolOptions.MaxWorkers")]
    public void A_wrong_setting_is_named(string connectionString, int maxWorkers, string naming)
    {
        using var shop = new Shop(Options.UseSqlite(connectionString).UseAsyncDb(new PoolOptions { MaxWorkers = maxWorkers }).Options);
        Assert.That(() => shop.Database.OpenConnection(), Throws.InstanceOf<ArgumentException>().With.Message.Contains(naming).IgnoreCase);
    }

    private static void AssertRefused(DbContextOptionsBuilder options, string naming) => Assert.That(
        () =>
        {
            using var shop = new Shop(options.UseAsyncDb().Options);
            return shop.Tags.Any();
        },
        Throws.InvalidOperationException.With.Message.Contains(naming).And.Message.Contains("UseAsyncDb"));

    private sealed class Replacer : DbConnectionInterceptor
    {
        public override DbConnection ConnectionCreated(ConnectionCreatedEventData eventData, DbConnection result) =>
            new SqliteConnection(Memory);
    }
}

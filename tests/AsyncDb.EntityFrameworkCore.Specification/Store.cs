using System.Data.Common;
using AsyncDb.Ado;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.TestUtilities;
using Microsoft.Extensions.DependencyInjection;

namespace AsyncDb.EntityFrameworkCore.Specification;

/// <summary>A database file for a fixture, on the side that this process runs.</summary>
internal sealed class Store(string name, bool shared) : RelationalTestStore(name, shared, Connect(name))
{
    // Some tests wait in vain for a lock.
    private const string Settings = "Default Timeout=5";

    private static readonly DirectoryInfo Folder = Directory.CreateTempSubdirectory("asyncdb-specification-");

    public static bool UsesAsyncDb { get; set; }

    public static ITestStoreFactory Factory { get; } = new StoreFactory();

    public static void DeleteAll()
    {
        SqliteConnection.ClearAllPools();
        AsyncDbConnection.ClearAllPools();
        Folder.Delete(recursive: true);
    }

    public static DbContextOptionsBuilder OnThisSide(DbContextOptionsBuilder builder) => UsesAsyncDb ? builder.UseAsyncDb() : builder;

    public override DbContextOptionsBuilder AddProviderOptions(DbContextOptionsBuilder builder) =>
        OnThisSide(UseConnectionString ? builder.UseSqlite(ConnectionString) : builder.UseSqlite(Connection))
            .UseSqlite(sqlite => sqlite.UseQuerySplittingBehavior(QuerySplittingBehavior.SingleQuery))

            // The fixtures turn warnings into errors, also those about what SQLite lacks.
            .ConfigureWarnings(warnings => warnings.Log(SqliteEventId.CompositeKeyWithValueGeneration, RelationalEventId.BoolWithDefaultWarning));

    public override async Task CleanAsync(DbContext context)
    {
        using (var connection = new SqliteConnection($"{ConnectionString};Pooling=False;Foreign Keys=False"))
        {
            connection.Open();
            using var command = connection.CreateCommand();
            command.CommandText = """
                select group_concat(format('drop %s "%w";', type, name), '') from sqlite_schema
                where type in ('table', 'view') and name not like 'sqlite%'
                """;
            command.CommandText = $"pragma journal_mode = wal; begin; {command.ExecuteScalar()} commit";
            command.ExecuteNonQuery();
        }

        await context.GetService<IRelationalDatabaseCreator>().CreateTablesAsync();
    }

    private static DbConnection Connect(string name)
    {
        var options = new DbContextOptionsBuilder().UseSqlite($"Data Source={Path.Combine(Folder.FullName, name)}.db;{Settings}");
        return new DbContext(OnThisSide(options).Options).Database.GetDbConnection();
    }

    private sealed class StoreFactory : RelationalTestStoreFactory
    {
        public override TestStore Create(string storeName) => new Store(storeName, shared: false);

        public override TestStore GetOrCreate(string storeName) => new Store(storeName, shared: true);

        public override IServiceCollection AddProviderServices(IServiceCollection serviceCollection) =>
            UsesAsyncDb ? serviceCollection.AddEntityFrameworkSqlite().AddEntityFrameworkAsyncDb() : serviceCollection.AddEntityFrameworkSqlite();
    }
}

using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.Extensions.DependencyInjection;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>What <c>UseAsyncDb</c> adds to a context's options. It refuses those that it cannot work with.</summary>
internal sealed class AsyncDbOptionsExtension(PoolOptions? pool, DbOptions? options) : IDbContextOptionsExtension
{
    public PoolOptions? Pool => pool;

    public DbOptions? Options => options;

    public DbContextOptionsExtensionInfo Info => field ??= new Description(this);

    public void ApplyServices(IServiceCollection services) => ServiceList.AddTo(services);

    /// <summary>EF Core calls it only when it builds its services, which options that differ in other ways may share.</summary>
    public void Validate(IDbContextOptions options)
    {
        var providers = options.Extensions.Where(extension => extension.Info.IsDatabaseProvider).Select(extension => extension.GetType().Assembly).ToList();
        if (providers.Count == 0)
        {
            throw new InvalidOperationException(
                "UseAsyncDb goes with UseSqlite, and these options have no provider. Call UseSqlite too.");
        }

        if (providers.Find(provider => provider != typeof(SqliteDbContextOptionsBuilder).Assembly) is { } other)
        {
            throw new InvalidOperationException(
                $"UseAsyncDb works only with UseSqlite, and these options have the provider {other.GetName().Name}. Remove UseAsyncDb: " +
                "the providers for servers, such as PostgreSQL's, are truly async already.");
        }

        if (options.FindExtension<CoreOptionsExtension>()?.InternalServiceProvider is { } services && services.GetService<ServiceList>() is null)
        {
            throw new InvalidOperationException(
                "With UseInternalServiceProvider, UseAsyncDb needs AddEntityFrameworkAsyncDb on that provider's services.");
        }
    }

    private sealed class Description(IDbContextOptionsExtension extension) : DbContextOptionsExtensionInfo(extension)
    {
        public override bool IsDatabaseProvider => false;

        public override string LogFragment => "AsyncDb ";

        public override int GetServiceProviderHashCode() => 0;

        public override bool ShouldUseSameServiceProvider(DbContextOptionsExtensionInfo other) => other is Description;

        public override void PopulateDebugInfo(IDictionary<string, string> debugInfo) => debugInfo["AsyncDb"] = "1";
    }
}

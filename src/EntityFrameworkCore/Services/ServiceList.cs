using AsyncDb.EntityFrameworkCore.Querying;
using AsyncDb.EntityFrameworkCore.Saving;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Query;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>The services of EF Core that are replaced, before or after the provider adds its own. As a service, it shows that they were.</summary>
internal sealed class ServiceList
{
    public static void AddTo(IServiceCollection services)
    {
        services.TryAddSingleton<ServiceList>();
        services.Replace(ServiceDescriptor.Scoped<IRelationalConnection, WorkerRelationalConnection>());
        services.Replace(ServiceDescriptor.Scoped<IRelationalDatabaseCreator, WorkerDatabaseCreator>());

        // Where another extension has replaced one of these, it stays, and saves or split queries take EF Core's own path.
        ReplaceOwn<IDatabase, WorkerDatabase>(services);
        ReplaceOwn<IModificationCommandBatchFactory, SaveCommand.Factory>(services);
        ReplaceOwn<IShapedQueryCompilingExpressionVisitorFactory, SplitQueryCompiler.Factory>(services);

        // The strategy of SaveChanges is guarded even if the app has a factory of its own.
        ReplaceOwn<IExecutionStrategyFactory, GuardedStrategy.Factory>(services);
        services.Replace(ServiceDescriptor.Scoped(provider => GuardedStrategy.Around(provider.GetRequiredService<IExecutionStrategyFactory>().Create())));
    }

    public static bool IsFromEntityFramework(Type? type) =>
        type?.Assembly == typeof(RelationalDatabase).Assembly || type?.Assembly == typeof(SqliteDbContextOptionsBuilder).Assembly;

    private static void ReplaceOwn<TService, TReplacement>(IServiceCollection services)
        where TService : class
        where TReplacement : class, TService
    {
        if (services.Where(service => service.ServiceType == typeof(TService)).All(service => IsFromEntityFramework(service.ImplementationType)))
        {
            services.Replace(ServiceDescriptor.Scoped<TService, TReplacement>());
        }
    }
}

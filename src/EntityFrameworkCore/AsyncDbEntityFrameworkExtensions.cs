using AsyncDb;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.EntityFrameworkCore.Services;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.Extensions.DependencyInjection;

namespace Microsoft.EntityFrameworkCore;

/// <summary>Has EF Core's SQLite provider do its database work in AsyncDb's worker processes.</summary>
public static class AsyncDbEntityFrameworkExtensions
{
    /// <summary>
    /// Goes with <c>UseSqlite</c> and a connection string. Async calls then do not block, a token stops a running query, and
    /// saves share commits. Contexts with the same connection string and equal options share a pool.
    /// </summary>
    /// <param name="builder">The context's options.</param>
    /// <param name="pool">How the pool behaves.</param>
    /// <param name="options">How each of its connections behaves.</param>
    public static DbContextOptionsBuilder UseAsyncDb(this DbContextOptionsBuilder builder, PoolOptions? pool = null, DbOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(builder);
        ((IDbContextOptionsBuilderInfrastructure)builder).AddOrUpdateExtension(new AsyncDbOptionsExtension(pool, options));
        return builder;
    }

    /// <inheritdoc cref="UseAsyncDb(DbContextOptionsBuilder, PoolOptions, DbOptions)"/>
    /// <typeparam name="TContext">The context.</typeparam>
    public static DbContextOptionsBuilder<TContext> UseAsyncDb<TContext>(
        this DbContextOptionsBuilder<TContext> builder, PoolOptions? pool = null, DbOptions? options = null)
        where TContext : DbContext => (DbContextOptionsBuilder<TContext>)UseAsyncDb((DbContextOptionsBuilder)builder, pool, options);

    /// <summary>Needed only with <c>UseInternalServiceProvider</c>, beside <c>AddEntityFrameworkSqlite</c>.</summary>
    /// <param name="services">The services that the internal provider is built from.</param>
    public static IServiceCollection AddEntityFrameworkAsyncDb(this IServiceCollection services)
    {
        ArgumentNullException.ThrowIfNull(services);
        ServiceList.AddTo(services);
        return services;
    }

    /// <summary>AsyncDb's error, with its outcome, behind a <c>SqliteException</c> or a <see cref="DbUpdateException"/>; null if there is none.</summary>
    /// <param name="exception">What a context threw.</param>
    public static AsyncDbException? FindAsyncDbException(this Exception exception)
    {
        ArgumentNullException.ThrowIfNull(exception);
        return SqliteErrors.CauseOf(exception);
    }
}

using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.Logging;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>Tells whether the app could see, or step in between, the commands and the transaction of a save.</summary>
internal static class SaveWatchers
{
    private static readonly EventId[] TransactionEvents =
    [
        RelationalEventId.TransactionStarting, RelationalEventId.TransactionStarted, RelationalEventId.TransactionCommitting,
        RelationalEventId.TransactionCommitted, RelationalEventId.TransactionDisposed, RelationalEventId.CreatingTransactionSavepoint,
        RelationalEventId.CreatedTransactionSavepoint, RelationalEventId.ReleasingTransactionSavepoint, RelationalEventId.ReleasedTransactionSavepoint,
    ];

    // A log gets these after the batch. A listener may change the command or time it, and an event that throws has to undo the save.
    private static readonly EventId[] CommandEvents =
    [
        RelationalEventId.CommandCreating, RelationalEventId.CommandCreated, RelationalEventId.CommandInitialized,
        RelationalEventId.CommandExecuting, RelationalEventId.CommandExecuted, RelationalEventId.DataReaderClosing,
        RelationalEventId.DataReaderDisposing,
    ];

    public static bool Exist(IDiagnosticsLogger<DbLoggerCategory.Database.Transaction> logger) =>
        logger.Interceptors?.Aggregate<IDbCommandInterceptor>() is not null
        || logger.Interceptors?.Aggregate<IDbTransactionInterceptor>() is not null
        || Array.Exists(CommandEvents, id => logger.DiagnosticSource.IsEnabled(id.Name!) || Throws(logger, id))
        || Array.Exists(TransactionEvents, id => logger.DiagnosticSource.IsEnabled(id.Name!) || IsLogged(logger, id));

    private static bool Throws(IDiagnosticsLogger logger, EventId id) => logger.Options.WarningsConfiguration.GetBehavior(id) == WarningBehavior.Throw;

    private static bool IsLogged(IDiagnosticsLogger logger, EventId id)
    {
        var warnings = logger.Options.WarningsConfiguration;
        var level = warnings.GetLevel(id) ?? LogLevel.Debug;
        return warnings.GetBehavior(id) switch
        {
            WarningBehavior.Ignore => false,
            WarningBehavior.Throw => true,
            _ => logger.Logger.IsEnabled(level) || logger.DbContextLogger.ShouldLog(id, level),
        };
    }
}

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Knows whether the search path holds a single schema. The server does not look a prepared statement's tables up again when
/// a new one hides them from earlier in the path, so it is trusted only while there is no such place.
/// </summary>
internal sealed class SearchPath(string guardName)
{
    /// <summary>Gives a row if the path is single.</summary>
    public const string Question = "select from pg_catalog.current_schemas(true) s where s[1] = 'pg_catalog' and s[3] is null";

    // Asking pays only where plain queries follow each other.
    private const int RunsBeforeAsking = 3;
    private const int RunsBetweenQuestions = 256;

    private long _changes;
    private long _singleAfterChanges = -1;
    private long _runs;

    public bool IsSingle => _singleAfterChanges == _changes;

    /// <summary>Goes ahead of a kept plan, since another session can add a schema that the path names.</summary>
    public Guard Guard { get; } = new(
        guardName, "select where ('AsyncDb: the search path has grown by ' || (pg_catalog.current_schemas(true))[3])::pg_catalog.int4 = 0");

    /// <summary>Called before anything is sent that might change the path.</summary>
    public void Doubt()
    {
        _changes++;
        _runs = 0;
    }

    /// <summary>Counts a run that could have used the answer. If it is time to ask, gives what <see cref="NoteSingle"/> needs.</summary>
    public long? Ask()
    {
        if (++_runs % RunsBetweenQuestions != RunsBeforeAsking)
        {
            return null;
        }

        _singleAfterChanges = -1;
        return _changes;
    }

    public void NoteSingle(long asked)
    {
        _singleAfterChanges = asked;
        _runs = 0;
    }
}

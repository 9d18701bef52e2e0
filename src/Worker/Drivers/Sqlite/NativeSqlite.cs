using System.Runtime.InteropServices;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// SQLite's C interface, on the library and connection that Microsoft.Data.Sqlite opened. Called directly, because
/// SQLitePCLRaw's safe handles cost more than reading a cell does. Calls that return at once skip the GC transition.
/// </summary>
internal static unsafe partial class NativeSqlite
{
    public const int Ok = 0;
    public const int Error = 1;
    public const int Busy = 5;
    public const int Locked = 6;
    public const int NoMemory = 7;
    public const int ReadOnly = 8;
    public const int Interrupted = 9;
    public const int CannotOpen = 14;
    public const int Constraint = 19;
    public const int NotADatabase = 26;
    public const int Row = 100;
    public const int Done = 101;

    public const int Integer = 1;
    public const int Real = 2;
    public const int Text = 3;
    public const int Blob = 4;

    /// <summary>Has SQLite copy a bound value.</summary>
    public const nint Transient = -1;

    private const string Library = "e_sqlite3";

    private static string _libraryInUse = Library;

    /// <summary>Follows an app that has put another build of SQLite, such as SQLCipher, under Microsoft.Data.Sqlite.</summary>
    public static void UseLibrary(string name)
    {
        if (name != _libraryInUse)
        {
            _libraryInUse = name;
            NativeLibrary.SetDllImportResolver(typeof(NativeSqlite).Assembly, (wanted, assembly, path) => wanted == Library ? NativeLibrary.Load(name, assembly, path) : 0);
        }
    }

    public static string? ToText(byte* utf8) => Marshal.PtrToStringUTF8((nint)utf8);

    [LibraryImport(Library, EntryPoint = "sqlite3_prepare_v3")]
    public static partial int Prepare(nint db, byte* sql, int length, uint flags, nint* statement, byte** tail);

    [LibraryImport(Library, EntryPoint = "sqlite3_finalize")]
    public static partial int Release(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_step")]
    public static partial int Step(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_reset")]
    public static partial int Reset(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_clear_bindings")]
    public static partial int ClearBindings(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_next_stmt")]
    public static partial nint NextStatement(nint db, nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_stmt_readonly")]
    public static partial int IsReadOnly(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_stmt_status"), SuppressGCTransition]
    public static partial int StatementStatus(nint statement, int counter, int reset);

    [LibraryImport(Library, EntryPoint = "sqlite3_bind_null")]
    public static partial int BindNull(nint statement, int index);

    [LibraryImport(Library, EntryPoint = "sqlite3_bind_int64")]
    public static partial int BindInt64(nint statement, int index, long value);

    [LibraryImport(Library, EntryPoint = "sqlite3_bind_double")]
    public static partial int BindDouble(nint statement, int index, double value);

    [LibraryImport(Library, EntryPoint = "sqlite3_bind_text")]
    public static partial int BindText(nint statement, int index, byte* text, int length, nint destructor);

    [LibraryImport(Library, EntryPoint = "sqlite3_bind_blob")]
    public static partial int BindBlob(nint statement, int index, byte* bytes, int length, nint destructor);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_count")]
    public static partial int ColumnCount(nint statement);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_name")]
    public static partial byte* ColumnName(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_decltype")]
    public static partial byte* ColumnType(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_database_name")]
    public static partial byte* ColumnDatabase(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_table_name")]
    public static partial byte* ColumnTable(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_column_origin_name")]
    public static partial byte* ColumnOrigin(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_table_column_metadata")]
    public static partial int ColumnMetadata(
        nint db, byte* database, byte* table, byte* column, byte** type, byte** collation, int* notNull, int* primaryKey, int* autoIncrement);

    /// <summary>This and the value calls below need the connection's mutex.</summary>
    [LibraryImport(Library, EntryPoint = "sqlite3_column_value"), SuppressGCTransition]
    public static partial nint ColumnValue(nint statement, int column);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_type"), SuppressGCTransition]
    public static partial int ValueType(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_int64"), SuppressGCTransition]
    public static partial long ValueInt64(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_double"), SuppressGCTransition]
    public static partial double ValueDouble(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_text"), SuppressGCTransition]
    public static partial byte* ValueText(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_blob"), SuppressGCTransition]
    public static partial byte* ValueBlob(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_value_bytes"), SuppressGCTransition]
    public static partial int ValueBytes(nint value);

    [LibraryImport(Library, EntryPoint = "sqlite3_get_autocommit"), SuppressGCTransition]
    public static partial int GetAutoCommit(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_changes64"), SuppressGCTransition]
    public static partial long Changes(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_total_changes64"), SuppressGCTransition]
    public static partial long TotalChanges(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_last_insert_rowid")]
    public static partial long LastRowId(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_set_last_insert_rowid")]
    public static partial void SetLastRowId(nint db, long rowId);

    [LibraryImport(Library, EntryPoint = "sqlite3_db_status")]
    public static partial int DatabaseStatus(nint db, int counter, int* current, int* highest, int reset);

    [LibraryImport(Library, EntryPoint = "sqlite3_db_name")]
    public static partial byte* SchemaName(nint db, int index);

    [LibraryImport(Library, EntryPoint = "sqlite3_db_filename")]
    public static partial byte* FileName(nint db, byte* schema);

    [LibraryImport(Library, EntryPoint = "sqlite3_txn_state")]
    public static partial int TransactionState(nint db, byte* schema);

    [LibraryImport(Library, EntryPoint = "sqlite3_file_control")]
    public static partial int FileControl(nint db, byte* schema, int operation, int* value);

    [LibraryImport(Library, EntryPoint = "sqlite3_extended_errcode")]
    public static partial int ErrorCode(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_errmsg")]
    public static partial byte* ErrorMessage(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_error_offset")]
    public static partial int ErrorOffset(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_db_mutex")]
    public static partial nint MutexOf(nint db);

    [LibraryImport(Library, EntryPoint = "sqlite3_mutex_enter")]
    public static partial void EnterMutex(nint mutex);

    [LibraryImport(Library, EntryPoint = "sqlite3_mutex_leave")]
    public static partial void LeaveMutex(nint mutex);

    [LibraryImport(Library, EntryPoint = "sqlite3_busy_handler")]
    public static partial int SetBusyHandler(nint db, delegate* unmanaged<nint, int, int> handler, nint state);

    [LibraryImport(Library, EntryPoint = "sqlite3_busy_timeout")]
    public static partial int SetBusyTimeout(nint db, int milliseconds);

    [LibraryImport(Library, EntryPoint = "sqlite3_set_authorizer")]
    public static partial int SetAuthorizer(nint db, delegate* unmanaged<nint, int, byte*, byte*, byte*, byte*, int> authorizer, nint state);
}

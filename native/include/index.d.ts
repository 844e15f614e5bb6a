/** The absolute path of the folder that holds `stackful.h`, `stackful.gyp` and `stackful.cmake`. */
declare const folder: string;

export = folder;
